"""Ready-made models for `scorefit.fit`, and what goes with them."""

from typing import TYPE_CHECKING

from scorefit.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from .markov_switching import MarkovSwitchingAR
    from .postprocessing import (
        BMA,
        EMOS,
        NeuralRegression,
        PrecipitationBMA,
        Regression,
        ensemble_copula_coupling,
        schaake_shuffle,
    )
    from .watershed import (
        GR4J,
        HBV,
        CemaNeige,
        DurationCurve,
        EnsembleOfRuns,
        GlueResult,
        Hmodel,
        Hymod,
        PosteriorResult,
        Probabilistic,
        SacSma,
        Simulation,
        flow_duration_curve,
        flow_duration_loss,
        glue,
        joint_signatures,
        on_transformed,
        oudin_pet,
        recession_cloud,
        recession_divergence,
        sample_posterior,
        signature_loss,
        signatures,
    )
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            ".markov_switching": "MarkovSwitchingAR",
            ".postprocessing": (
                "BMA EMOS NeuralRegression PrecipitationBMA Regression "
                "ensemble_copula_coupling schaake_shuffle"
            ),
            ".watershed": (
                "GR4J HBV CemaNeige DurationCurve EnsembleOfRuns GlueResult Hmodel Hymod "
                "PosteriorResult Probabilistic SacSma Simulation flow_duration_curve "
                "flow_duration_loss glue joint_signatures on_transformed oudin_pet "
                "recession_cloud recession_divergence sample_posterior signature_loss "
                "signatures"
            ),
        },
    )

__all__ = [
    "BMA",
    "EMOS",
    "GR4J",
    "HBV",
    "CemaNeige",
    "DurationCurve",
    "EnsembleOfRuns",
    "GlueResult",
    "Hmodel",
    "Hymod",
    "MarkovSwitchingAR",
    "NeuralRegression",
    "PosteriorResult",
    "PrecipitationBMA",
    "Probabilistic",
    "Regression",
    "SacSma",
    "Simulation",
    "ensemble_copula_coupling",
    "flow_duration_curve",
    "flow_duration_loss",
    "glue",
    "joint_signatures",
    "on_transformed",
    "oudin_pet",
    "recession_cloud",
    "recession_divergence",
    "sample_posterior",
    "schaake_shuffle",
    "signature_loss",
    "signatures",
]
