"""The default regional model, and the checks of a user's choices."""

from collections.abc import Sequence
from typing import Any

from scorefit.fitting.model import is_staged
from scorefit.fitting.saving.codec import is_ours

from ..model import WatershedModel
from ..runoff.hbv import HBV
from ..runoff.snow import CemaNeige
from ..uncertainty.errors import Probabilistic, check_family
from . import quantities
from .lstm import LSTM
from .member import Member

VARYING = ("rain_multiplier", "pet_multiplier", "temperature_offset", "scale_floor", "scale_slope")
_STAGES = ("__encode__", "__features__", "__forecast__", "__advance__")


def default_model() -> WatershedModel:
    """HBV with snow. A slower lower store would not fill in a warm-up, and would act as a sink."""
    return CemaNeige(HBV(bounds={"k2": (0.004, 0.2)}), inertia=0.3, smooth=True)


def default_varying(runoff: WatershedModel | None) -> tuple[str, ...]:
    """The corrections of the forcing, and the spread; in HBV also recharge and quick flow."""
    is_hbv = runoff is not None and isinstance(quantities.behind_snow(runoff), HBV)
    return (*VARYING, *("beta", "k0", "k1") * is_hbv)


def checked_fields(model: Any, family: Any, lower: Any) -> dict[str, Any]:
    """The fields `model`, which becomes a tuple, `family` and `lower`."""
    if isinstance(model, Probabilistic):
        if model.persistence or model.freeze or model.fixed:
            raise ValueError(
                "Regional takes only the model, family and lower of a Probabilistic, and not "
                "persistence, freeze or fixed"
            )
        model, family, lower = model.model, model.family, model.lower
    check_family(family)
    models = model if isinstance(model, list | tuple) else [model]
    models = tuple(default_model() if each is None else each for each in models)
    if not models:
        raise ValueError("Regional needs at least one model")
    for each in models:
        if not isinstance(each, LSTM) or each.model is not None:
            _check_runoff(each.model if isinstance(each, LSTM) else each)
    return {"model": models, "family": family, "lower": lower}


def _check_runoff(model: Any) -> None:
    if not isinstance(model, WatershedModel):
        found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise TypeError(f"Regional needs a model such as GR4J() or LSTM(), but got {found}")
    theirs = [cls for cls in type(model).__mro__ if not is_ours(cls)]
    changed = [name for name in _STAGES for cls in theirs if name in vars(cls)]
    if changed or not is_staged(model):
        raise TypeError(
            f"Regional runs only fluxes, and would ignore "
            f"{type(model).__name__}.{changed[0] if changed else '__call__'}"
        )


def check_names(members: Sequence[Member], varying: Sequence[str], fixed: Sequence[str]) -> None:
    """Refuse the names of parameters that no member has, or that cannot vary or be fixed."""
    names = {name: None for member in members for name in member.table()}
    runoffs = [member.runoff for member in members if member.runoff is not None]
    steady = {*quantities.WHOLE_BASIN, *(k for each in runoffs for k in quantities.steady(each))}
    theirs = {quantities.short(k) for each in runoffs for k in quantities.of_runoff(each)[0]}
    for option, given, barred in (("varying", varying, steady), ("fixed", fixed, theirs)):
        allowed = [name for name in names if name not in barred]
        if wrong := [name for name in given if name not in allowed]:
            advice = ". Use the model's own fixed=" * (option == "fixed" and wrong[0] in theirs)
            raise ValueError(
                f"{option} may name {', '.join(allowed)}, but not {wrong[0]!r}{advice}"
            )
