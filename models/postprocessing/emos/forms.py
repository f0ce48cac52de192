"""How EMOS ties each family to a location and a width."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from scorefit.distributions import GEV, Gamma, LogNormal, StudentT
from scorefit.numerics.domains import Domain, declared_domains, interval, real

from ..links import ROLES
from ..members import mean_difference


class Form(NamedTuple):
    """How a family's location and width follow the ensemble; `links.located` says what they are.

    Attributes:
        power: The power of the width that is linear in the statistic, in the variance form.
        positive: Whether the location is the mean of a positive variable.
        width_follows_location: Whether the log form has the location in place of the statistic.
        hessian: Whether Newton's method suits it. Second derivatives of incomplete gamma and beta
            functions take longer to compile than BFGS takes to do without them.
        shape: The name of a parameter that all cases share, with its domain and its start.
        when_censored: The coefficients that censoring from below adds.
        unit_variance: About the variance at a width of one; None to ask the family.
        statistic: What the width depends on, from the members, their mean and sd, and whether
            this is the variance form: 0 for a dry ensemble, and NaN if it is not known.
    """

    power: int = 2
    positive: bool = False
    width_follows_location: bool = False
    hessian: bool = True
    shape: tuple[str, Domain, float | None] = ("", real, None)
    when_censored: tuple[str, ...] = ()
    unit_variance: float | None = None
    statistic: Callable[..., Array] = lambda members, mean, sd, linear: sd**2 if linear else sd


_FORMS: dict[type, Form] = {
    # Degrees of freedom that leave a mean, and reach the normal for practical purposes.
    StudentT: Form(
        hessian=False,
        shape=("df", interval(1.01, 1e4, log=True), ROLES["df"].usual),
        unit_variance=4 / 3,
    ),
    # The mean and the sd (Baran and Lerch 2015).
    LogNormal: Form(positive=True, unit_variance=1.0),
    # The mean and the sd before a shift to the left, which gives the chance of a dry day. The
    # variance is linear in the ensemble mean (Baran and Nemoda 2016), or the sd is a power of the
    # forecast's own mean (Scheuerer and Hamill 2015, who fix that power at ½).
    Gamma: Form(
        positive=True,
        width_follows_location=True,
        hessian=False,
        when_censored=("shift",),
        unit_variance=1.0,
        statistic=lambda members, mean, sd, linear: jnp.maximum(mean, 0.0),
    ),
    # The mean and the scale, which is linear in Gini's mean difference (Scheuerer 2014). It is
    # skewed to the right, and has a mean. At a shape of 0 no observation is outside the support.
    GEV: Form(
        power=1,
        hessian=False,
        shape=("shape", interval(-0.278, 0.99), 0.0),
        when_censored=("dry",),
        unit_variance=math.pi**2 / 6,
        statistic=lambda members, mean, sd, linear: jnp.where(sd > 0, mean_difference(members), sd),
    ),
}


def form_of(family: Any) -> Form:
    """The convention for a family."""
    suits = isinstance(family, type) and (
        family in _FORMS or {*declared_domains(family)} == {"loc", "scale"}
    )
    if suits:
        return _FORMS.get(family, Form())
    names = ", ".join(known.__name__ for known in _FORMS)
    raise TypeError(
        f"EMOS needs a family with only a loc and a scale, or one of {names}, but got "
        f"{getattr(family, '__name__', None) or repr(family)}"
    )
