"""Forecasts: immutable pytrees whose parameters broadcast."""

from typing import TYPE_CHECKING

from scorefit.numerics import domains
from scorefit.numerics.domains import parameter
from scorefit.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from scorefit.distributions.base import Distribution
    from scorefit.distributions.beta import Beta
    from scorefit.distributions.binomial import Binomial
    from scorefit.distributions.categorical import Categorical
    from scorefit.distributions.censored import Censored
    from scorefit.distributions.ensemble import Ensemble
    from scorefit.distributions.forecast import Forecast
    from scorefit.distributions.gamma import Gamma
    from scorefit.distributions.generalized_normal import GeneralizedNormal
    from scorefit.distributions.gev import GEV
    from scorefit.distributions.hypergeometric import Hypergeometric
    from scorefit.distributions.kernel_density import KernelDensity
    from scorefit.distributions.laplace import Laplace
    from scorefit.distributions.log_laplace import LogLaplace
    from scorefit.distributions.log_logistic import LogLogistic
    from scorefit.distributions.logistic import Logistic
    from scorefit.distributions.lognormal import LogNormal
    from scorefit.distributions.mixture import Mixture
    from scorefit.distributions.multivariate_ensemble import MultivariateEnsemble
    from scorefit.distributions.multivariate_normal import MultivariateNormal
    from scorefit.distributions.negative_binomial import NegativeBinomial
    from scorefit.distributions.normal import Normal
    from scorefit.distributions.pareto import GPD, Exponential
    from scorefit.distributions.pearson3 import PearsonIII
    from scorefit.distributions.poisson import Poisson
    from scorefit.distributions.quantiles import Quantiles
    from scorefit.distributions.student import StudentT
    from scorefit.distributions.transformed import Transformed
    from scorefit.distributions.transforms import BoxCox, Power, Transform
    from scorefit.distributions.triangular import Triangular
    from scorefit.distributions.truncated import Truncated
    from scorefit.distributions.two_piece import TwoPieceExponential, TwoPieceNormal
    from scorefit.distributions.uniform import Uniform
    from scorefit.distributions.weibull import Weibull
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            ".base": "Distribution",
            ".beta": "Beta",
            ".binomial": "Binomial",
            ".categorical": "Categorical",
            ".censored": "Censored",
            ".ensemble": "Ensemble",
            ".forecast": "Forecast",
            ".gamma": "Gamma",
            ".generalized_normal": "GeneralizedNormal",
            ".gev": "GEV",
            ".hypergeometric": "Hypergeometric",
            ".kernel_density": "KernelDensity",
            ".laplace": "Laplace",
            ".log_laplace": "LogLaplace",
            ".log_logistic": "LogLogistic",
            ".logistic": "Logistic",
            ".lognormal": "LogNormal",
            ".mixture": "Mixture",
            ".multivariate_ensemble": "MultivariateEnsemble",
            ".multivariate_normal": "MultivariateNormal",
            ".negative_binomial": "NegativeBinomial",
            ".normal": "Normal",
            ".pareto": "GPD Exponential",
            ".pearson3": "PearsonIII",
            ".poisson": "Poisson",
            ".quantiles": "Quantiles",
            ".student": "StudentT",
            ".transformed": "Transformed",
            ".transforms": "BoxCox Power Transform",
            ".triangular": "Triangular",
            ".truncated": "Truncated",
            ".two_piece": "TwoPieceExponential TwoPieceNormal",
            ".uniform": "Uniform",
            ".weibull": "Weibull",
        },
    )

__all__ = [
    "GEV",
    "GPD",
    "Beta",
    "Binomial",
    "BoxCox",
    "Categorical",
    "Censored",
    "Distribution",
    "Ensemble",
    "Exponential",
    "Forecast",
    "Gamma",
    "GeneralizedNormal",
    "Hypergeometric",
    "KernelDensity",
    "Laplace",
    "LogLaplace",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "Mixture",
    "MultivariateEnsemble",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "PearsonIII",
    "Poisson",
    "Power",
    "Quantiles",
    "StudentT",
    "Transform",
    "Transformed",
    "Triangular",
    "Truncated",
    "TwoPieceExponential",
    "TwoPieceNormal",
    "Uniform",
    "Weibull",
    "domains",
    "parameter",
]
