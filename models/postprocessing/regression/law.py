"""From the linear predictors of a regression to its distribution."""

from typing import Any

import equinox as eqx

from scorefit.distributions import Distribution

from ..bounds import in_data_units
from ..links import build, link_for


class Law(eqx.Module):
    """All that a forecast depends on but the formula's terms, so that formulas share a program."""

    family: type[Distribution] = eqx.field(static=True)
    links: tuple[tuple[str, str | None], ...] = eqx.field(static=True)
    lower: float | None = eqx.field(static=True)
    upper: float | None = eqx.field(static=True)
    truncated: bool = eqx.field(static=True)
    transform: Any

    def __call__(self, predictors: Any) -> Distribution:
        values = {
            name: link_for(self.family, name, link).invert(predictors[i])
            for i, (name, link) in enumerate(self.links)
        }
        return in_data_units(self, build(self.family, values))
