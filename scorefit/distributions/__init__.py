"""Forecasts: immutable pytrees whose parameters broadcast."""

from scorefit.distributions.base import Distribution
from scorefit.distributions.censored import Censored
from scorefit.distributions.ensemble import Ensemble
from scorefit.distributions.forecast import Forecast
from scorefit.distributions.logistic import Logistic
from scorefit.distributions.mixture import Mixture
from scorefit.distributions.normal import Normal
from scorefit.distributions.truncated import Truncated
from scorefit.numerics import domains
from scorefit.numerics.domains import parameter

__all__ = [
    "Censored",
    "Distribution",
    "Ensemble",
    "Forecast",
    "Logistic",
    "Mixture",
    "Normal",
    "Truncated",
    "domains",
    "parameter",
]
