"""What the models that are built around a runoff model share."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx

from scorefit.fitting.model import StagedModel
from scorefit.numerics.domains import Domain, parameter, real
from scorefit.runtime.arrays import replace

from ..model import WatershedModel


class RunoffWrapper(StagedModel):
    """A runoff model and some parameters more, which are fitted with it unless it is frozen."""

    sequential: ClassVar[bool] = True

    model: Any = parameter(real)
    freeze: bool = eqx.field(default=False, static=True, kw_only=True, converter=bool)

    def __check_init__(self) -> None:
        if isinstance(self.model, WatershedModel):
            return
        if isinstance(self.model, type):
            found = f"the class itself; write {self.model.__name__}()"
        elif isinstance(getattr(self.model, "model", None), WatershedModel):
            found = f"a {type(self.model).__name__}; pass its .model"
        else:
            found = type(self.model).__name__
        raise TypeError(
            f"{type(self).__name__} needs a runoff model such as Hymod(), but got {found}"
        )

    def _bind(self, x: Any, y: Any) -> tuple[Self, Any]:
        model, y = self.model._bind(self._one_forcing(x), y)
        return (self if self.freeze else replace(self, model=model)), self._observed(x, y)

    def _bind_many(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        model, ys = self.model._bind_many([self._one_forcing(x) for x in xs], ys)
        observed = []
        for index, pair in enumerate(zip(xs, ys, strict=True)):
            try:
                observed.append(self._observed(*pair))
            except ValueError as error:
                raise ValueError(f"problem {index}: {error}") from None
        return (self if self.freeze else replace(self, model=model)), observed

    def domains(self) -> dict[str, Domain]:
        return {} if self.freeze else {"model": real}

    def _coarse(self) -> Self:
        return self if self.freeze else super()._coarse()

    def review(self) -> list[str]:
        return [] if self.freeze else self.model.review()

    def _one_forcing(self, x: Any) -> Any:
        """What the runoff model is bound to."""
        return x

    def _observed(self, x: Any, y: Any) -> Any:
        """The observations as they are scored."""
        return y
