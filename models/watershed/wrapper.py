"""What the models that are built around a runoff model share."""

from typing import Any, ClassVar, Self

import equinox as eqx

from scorefit.fitting.model import StagedModel
from scorefit.numerics.arrays import replace
from scorefit.numerics.domains import Domain, parameter, real

from .model import WatershedModel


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

    def bind(self, x: Any, y: Any) -> tuple[Self, Any]:
        model, y = self.model.bind(x, y)
        return (self if self.freeze else replace(self, model=model)), y

    def domains(self) -> dict[str, Domain]:
        return {} if self.freeze else {"model": real}

    def review(self) -> list[str]:
        return [] if self.freeze else self.model.review()
