"""How EMOS ties each family to a location and a width: one small class for each convention."""

from typing import Any, Literal

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import GEV, Distribution, Gamma, LogNormal, StudentT
from scorefit.numerics.domains import Domain, declared_domains, interval, real

from ..members import mean_difference


class LocationScale:
    """The location and the width are the family's `loc` and `scale`.

    Attributes:
        power: The power of the width that is linear in the statistic, in the variance form.
        positive: Whether the location is the mean of a positive variable.
        width_follows_location: Whether the log form has the location in place of the statistic.
        curvature: How to search. Second derivatives of incomplete gamma and beta functions take
            longer to compile than BFGS takes to do without them.
        shape: The name of a parameter that all cases share, with its domain and its start.
        when_censored: The coefficients that censoring from below adds.
    """

    power = 2
    positive = False
    width_follows_location = False
    curvature: Literal["hessian", "secant"] = "hessian"
    shape: tuple[str, Domain, float | None] = ("", real, None)
    when_censored: tuple[str, ...] = ()

    def __init__(self, family: type[Distribution]) -> None:
        self.family: Any = family

    def statistic(self, members: Array, mean: Array, sd: Array, linear: bool) -> Array:
        """What the width depends on: 0 for a dry ensemble, and NaN if it is not known."""
        return sd**2 if linear else sd

    def build(self, location: Array, width: Array, shape: Any, shift: Any) -> Distribution:
        """The forecast, before it is censored or truncated."""
        return self.family(loc=location, scale=width)

    def unit_variance(self) -> Any:
        """About the variance at a width of one."""
        return self.family(loc=0.0, scale=1.0).variance()


class Student(LocationScale):
    """With degrees of freedom that leave a mean, and reach the normal for practical purposes."""

    curvature = "secant"
    shape = ("df", interval(1.01, 1e4, log=True), 8.0)

    def build(self, location: Array, width: Array, shape: Any, shift: Any) -> Distribution:
        return StudentT(shape, location, width)

    def unit_variance(self) -> Any:
        return 4 / 3


class LogNormalMoments(LocationScale):
    """The location and the width are the mean and the sd (Baran and Lerch 2015)."""

    positive = True

    def build(self, location: Array, width: Array, shape: Any, shift: Any) -> Distribution:
        variance = jnp.log1p((width / location) ** 2)
        return LogNormal(jnp.log(location) - variance / 2, jnp.sqrt(variance))

    def unit_variance(self) -> Any:
        return 1.0


class ShiftedGamma(LogNormalMoments):
    """The mean and the sd before a shift to the left, which gives the chance of a dry day.

    The variance is linear in the ensemble mean (Baran and Nemoda 2016), or the sd is a power of
    the forecast's own mean (Scheuerer and Hamill 2015, who fix that power at ½).
    """

    width_follows_location = True
    curvature = "secant"
    when_censored = ("shift",)

    def statistic(self, members: Array, mean: Array, sd: Array, linear: bool) -> Array:
        return jnp.maximum(mean, 0.0)

    def build(self, location: Array, width: Array, shape: Any, shift: Any) -> Distribution:
        return Gamma((location / width) ** 2, width**2 / location, 0 - shift)


class ExtremeValue(LocationScale):
    """The mean and the scale, which is linear in Gini's mean difference (Scheuerer 2014)."""

    power = 1
    curvature = "secant"
    when_censored = ("dry",)
    # Skewed to the right, and with a mean. At 0 no observation is outside the support.
    shape = ("shape", interval(-0.278, 0.99), 0.0)

    def statistic(self, members: Array, mean: Array, sd: Array, linear: bool) -> Array:
        return jnp.where(sd > 0, mean_difference(members), sd)

    def build(self, location: Array, width: Array, shape: Any, shift: Any) -> Distribution:
        return GEV(location - width * GEV(0.0, 1.0, shape)._center(), width, shape)

    def unit_variance(self) -> Any:
        return jnp.pi**2 / 6


_FORMS: dict[type, type[LocationScale]] = {
    StudentT: Student,
    LogNormal: LogNormalMoments,
    Gamma: ShiftedGamma,
    GEV: ExtremeValue,
}


def form_of(family: Any) -> LocationScale:
    """The convention for a family."""
    if isinstance(family, type):
        if family in _FORMS:
            return _FORMS[family](family)
        if set(declared_domains(family)) == {"loc", "scale"}:
            return LocationScale(family)
    names = ", ".join(known.__name__ for known in _FORMS)
    raise TypeError(
        f"EMOS needs a family with only a loc and a scale, or one of {names}, but got "
        f"{getattr(family, '__name__', None) or repr(family)}"
    )
