"""Which variables of a grid feed a model, by what its `__inputs__` declare."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from scorefit.cli.columns import Columns, observed_names, takes_members
from scorefit.cli.grid_input import Grid
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.io.tables.names import matching
from scorefit.labelled.coordinates import is_dated, role_of
from scorefit.runtime.messages import listed

_MEMBERS = "members"


class GridInputs(NamedTuple):
    """A model's `x`; and the ensemble in it and the dimension of its members, if it has one."""

    x: xr.DataArray | xr.Dataset
    ensemble: xr.DataArray | None
    member_dim: str | None

    @property
    def frame(self) -> xr.DataArray:
        """An array with a value for each forecast."""
        if self.ensemble is not None:
            return self.ensemble.isel({self.member_dim: 0}, drop=True)
        return max(self.x.data_vars.values(), key=lambda array: array.size)


def _largest(grid: Grid) -> str:
    if not (variables := grid.dataset.data_vars):
        raise ValueError(f"{grid.path} has no variables")
    return str(max(variables, key=lambda name: variables[name].size))


def _plain_variables(grid: Grid, ensemble: Any, member_dim: str | None) -> list[str]:
    """Those that hold numbers for the forecasts' cases, unlike members or the bounds of cells."""
    like = grid.dataset[_largest(grid)] if ensemble is None else ensemble
    dims = {dim for dim in like.dims if dim != member_dim and role_of(like, dim) != "member"}
    return [
        str(name)
        for name, array in grid.dataset.data_vars.items()
        if array.ndim and array.dtype.kind in "fiub" and set(array.dims) <= dims
    ]


def build_model(
    build: Callable[[Columns], Any],
    grid: Grid,
    obs: str | None,
    members: str | None,
    predictors: str | None,
    weights: str | None,
) -> tuple[Any, tuple[str, ...] | None]:
    """The model that `build` makes for a grid, and its variables, or None for a bare ensemble."""
    parts = [part.strip() for part in members.split(",")] if members else []
    apart = given(Matching).observations is not None
    if obs in parts and not apart:
        raise ValueError(f"variable {obs!r} cannot be both the observations and a member")
    ensemble, dim = grid.ensemble(members) if members else (None, None)
    labels = () if ensemble is None else tuple(map(str, ensemble[dim].values))
    others = [n for n in _plain_variables(grid, ensemble, dim) if n not in (*parts, weights)]
    if predictors is not None:
        patterns = {part.strip(): matching(part.strip(), others) for part in predictors.split(",")}
        if unused := [pattern for pattern, names in patterns.items() if not names]:
            raise ValueError(f"--predictors: {unused[0]!r} picks none of {listed(others)}")
        others = list(dict.fromkeys(name for names in patterns.values() for name in names))

    # A first model shows what is observed, and whether it takes the members by name.
    first = build(Columns(obs, labels, predictors=tuple(others)))
    observed = () if apart else observed_names(first, obs)
    if both := set(observed) & {*parts, *([predictors] if predictors else ())}:
        role = "a member" if both & {*parts} else "a predictor"
        raise ValueError(f"variable {both.pop()!r} cannot be both the observations and {role}")
    others = [name for name in others if name not in observed]
    by_name = not isinstance(first.__inputs__().members, bool)
    chosen = (_MEMBERS,) if by_name and members else labels
    model = build(Columns(obs, chosen, predictors=tuple(others)))
    wanted = model.__inputs__()
    if members and not takes_members(model):
        raise ValueError(f"--members does not apply to {type(model).__name__}")
    if wanted.members is True and not members:
        raise ValueError(f"{type(model).__name__} needs --members")
    if members and not by_name:
        refuse(f"{type(model).__name__} on a grid", predictors=predictors)
        return model, None
    names = (*(wanted.members or ()), *wanted.columns, *wanted.labels, *others * wanted.others)
    return model, tuple(dict.fromkeys(names))


def read_inputs(
    model: Any,
    names: Sequence[str] | None,
    grid: Grid,
    members: str | None,
    whole: bool = False,
    usual: Any = None,
) -> GridInputs:
    """Read a model's `x`.

    Args:
        model: The model, or None for a raw ensemble.
        names: Its variables, or None if it takes a bare ensemble.
        grid: The file.
        members: The variable or variables of the ensemble.
        whole: Whether each point's cases must be in one chunk.
        usual: The dimension that the members had in the fit.
    """
    ensemble, dim = grid.ensemble(members, whole, usual) if members else (None, None)
    if names is None:
        if ensemble is None:
            raise ValueError(
                "the model was saved without the names of its variables; give --members"
            )
        return GridInputs(ensemble, ensemble, dim)
    found, own = {}, model.__inputs__().members
    if ensemble is not None:
        if isinstance(own, bool):
            raise ValueError(f"--members does not apply to {type(model).__name__}")
        if len(own) > 1 and list(own) != [part.strip() for part in str(members).split(",")]:
            raise ValueError(f"--members: this model reads {listed(own)}")
        found = {own[0]: ensemble} if len(own) == 1 else {}
    for name in (name for name in names if name not in found):
        if name in grid.dataset.data_vars and is_dated(grid.dataset[name]):
            found[name] = grid.dataset[name]
        elif name not in grid.dataset.coords and role_of(grid.dataset, name) != "time":
            found[name] = grid.variable(name, grid.case_dim(name) if whole else None)
    if not found:  # A climatology reads only dates, so any variable can supply the points.
        array = grid.variable(_largest(grid))
        extra = [dim for dim in array.dims if role_of(array, dim) == "member"]
        found["_points"] = array.isel(dict.fromkeys(extra, 0), drop=True)
    if ensemble is None and usual is not None and len(own) == 1:
        ensemble, dim = grid.ensemble(own[0], whole, usual)
    return GridInputs(xr.Dataset(found), ensemble, dim)
