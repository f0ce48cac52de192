"""What the models that are built around a runoff model share."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
from jax import Array

from scorefit.fitting import Inputs, Model, advance
from scorefit.fitting.inputs import each_problem
from scorefit.fitting.model import is_staged
from scorefit.numerics.domains import Domain, parameter, real
from scorefit.runtime.arrays import replace

from ..model import WatershedModel
from .members import levels_of, member_forcings


class RunoffWrapper(Model):
    """A runoff model and some parameters more, which are fitted with it unless it is frozen."""

    sequential: ClassVar[bool] = True
    paddable: ClassVar[bool] = True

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

    def __inputs__(self) -> Inputs:
        return self.model.__inputs__()

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        model, ys = self.model.__bind__([self._forcings(x)[0] for x in xs], ys)
        bound = self if self.freeze else replace(self, model=model)
        return bound, each_problem(self._observed, xs, ys)

    def __forecast__(self, features: Any) -> Any:
        return self.__advance__(features, None)[0]

    def domains(self) -> dict[str, Domain]:
        return {} if self.freeze else {"model": real}

    def _forcings(self, x: Any) -> list[Any]:
        """The forcing of each member, or just one if all share it."""
        return member_forcings(self.model, x)

    def _observed(self, x: Any, y: Any) -> Any:
        """The observations as they are scored."""
        return y


def discharge_of(model: WatershedModel, forcing: Any, state: Any) -> tuple[Array, Any]:
    """A runoff model's flow and final state, by its own `__call__` if a subclass has one."""
    if is_staged(model):
        forecast, state = model.__advance__(forcing, state)
        return forecast.members[:, 0], state
    own: Any = advance(model, forcing, None if state is None else {"": levels_of(state)})
    return own[0].members[:, 0], levels_of(own[1])
