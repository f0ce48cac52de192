"""One model for many basins."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions import Distribution, LogNormal
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import each_problem
from scorefit.fitting.subsets.labels import station_key
from scorefit.numerics.domains import Domain, nonnegative, parameter, real
from scorefit.runtime.arrays import Data, replace, whole_number
from scorefit.scores.rule import Score

from ...postprocessing.bounds import as_bound, censor, confine
from ...postprocessing.links import located
from ..forcing import CELSIUS
from ..options import as_names
from ..recursion import Recursion
from . import choices, encoding, readout
from .attributes import Descriptors
from .climate import snowfall_of
from .components import Series
from .lstm import LSTM
from .member import Basins, Carried, Member, Run, Weights
from .state import RegionalState, continued, run_on
from .training import RegionalTraining

if TYPE_CHECKING:
    import pandas as pd

# How many basins a forecast runs side by side.
_BLOCK = 8


def _setting(default: Any, **options: Any) -> Any:
    return eqx.field(default=default, static=True, kw_only=True, **options)


def _learned(default: Any = None, **options: Any) -> Any:
    return eqx.field(default=default, kw_only=True, repr=False, **options)


def _optional_names(names: Any) -> tuple[str, ...] | None:
    return None if names is None else as_names(names)


class Regional(Model):
    """A network that gives a watershed model's parameters, and its errors', from attributes.

    `x` is `{"forcing": rows, "attributes": table}`. The rows may be in any order, and have the
    basin, `date`, `precip`, `temperature` and `pet`. The table has a row for each basin, of
    numbers, categories and missing values. Flow is in mm/day, with NaN for warm-up and gaps. The
    forecast is a distribution for each row, of any basins. `model[id]`, like `result[id]`, is the
    model of one basin: it takes plain forcing, and a fit moves only that basin's own parameters.
    `scorefit.advance` keeps a state for each basin, by its id. `RegionalTraining` describes the
    training.

    **Parameters.** Two layers of 128 cells give each component the watershed model's parameters,
    within its `bounds` and `fixed`, and these of Regional's own:

    - `rain_multiplier` (1/2 to 2), `pet_multiplier` (1/3 to 3) and `temperature_offset` (−8 to
      8 °C) correct the forcing.
    - `snowfall_multiplier` (0.01 to 3) is CemaNeige's snowfall over that of the basin's climate.
    - `area_share` is the component's share of the basin.
    - `routing_shape` (1 to 8) and `routing_days` (0.05 to 4) are the shape and scale of the basin's
      unit hydrograph, a gamma density that is cut off at ten days.
    - `scale_floor`, `scale_slope`, `offset` and `df` are its error model, as in `Probabilistic`.

    A gauged basin adds offsets of its own to the network's outputs. A minimal GRU of 16 cells reads
    the forcing, and moves the `varying` parameters around the basin's values. Without an `LSTM`,
    water is conserved apart from `rain_multiplier`, which may be `fixed`.

    Several networks give one distribution of the family. Its centre is their mean, and its squared
    scale is the mean of theirs plus the variance of their centres.

    **Attributes of basins.** Up to eleven statistics of the forcing describe the climate: its means
    and variations, aridity, dry days, storm size, seasonality and share of snow. With
    `"attributes": None` they are all that the network knows. Numbers are standardised, after a
    logarithm if they are positive and very skewed, and held within four standard deviations. Text
    is a category, and one that fewer than two training basins have is not used. A missing value
    counts as average.

    A basin with no row in the table, or with two, is refused. There is a warning if all its values
    are missing, if it has a new category, or if a value lies beyond the training range by more than
    the width of that (by more still, with under 20 basins).

    Attributes:
        model: Any watershed model, an `LSTM`, or a list of those to average. By default HBV behind
            CemaNeige, for which None stands in a list. A `Probabilistic` also gives `family` and
            `lower`.
        basin: The column of both tables that holds the ids.
        predictors: The attributes to use; by default, all that are not made from observed flow.
        components: How many copies of the model share a basin's area: by default 2, or 1 of a
            model that takes sub-steps.
        seeds: How many networks to train for each model, from different random weights.
        varying: The parameters that a small recurrent network changes from day to day: by default
            the three corrections of the forcing, `scale_floor` and `scale_slope`, and in HBV also
            `beta`, `k0` and `k1`.
        fixed: Those of Regional's own parameters, such as `rain_multiplier`, that it leaves alone.
        family: As for `Probabilistic`, and so is `lower`.
    """

    sequential: ClassVar[bool] = True

    model: Any = parameter(real, default=None)
    basin: str = eqx.field(default="basin", static=True)
    predictors: Any = _setting(None, converter=_optional_names)
    components: Any = _setting(None, metadata={"most": 1000})
    seeds: int = _setting(4, metadata={"most": 1000})
    varying: Any = _setting(None, converter=_optional_names)
    fixed: Any = _setting((), converter=as_names)
    family: Any = _setting(LogNormal)
    lower: Any = _setting(None, converter=as_bound)

    descriptors: Descriptors | None = _learned()
    # The mean and standard deviation of each column of the forcing, as the networks read it.
    weather: Any = _learned()
    weights: Any = _learned()
    # The basins that a fit has seen, their rows of `Descriptors.table`, and which were scored.
    basins: tuple[str, ...] = _learned((), static=True)
    described: Any = _learned()
    gauged: Any = _learned()
    # Whether this is the model of one basin, as `model[id]` gives it.
    alone: bool = _learned(False, static=True)

    def __post_init__(self) -> None:
        for name, value in choices.checked_fields(self.model, self.family, self.lower).items():
            object.__setattr__(self, name, value)

    def __check_init__(self) -> None:
        whole_number("seeds", self.seeds, 1)
        if self.components is not None:
            whole_number("components", self.components, 1)
        choices.check_names(self._members(), self.varying or (), self.fixed)

    def _members(self) -> list[Member]:
        members, columns = [], tuple(self.__inputs__().columns)
        for each in self.model:
            runoff, cells = (each.model, each.hidden) if isinstance(each, LSTM) else (each, 0)
            count = self.components or (2 if isinstance(runoff, Recursion) else 1)
            varying = choices.default_varying(runoff) if self.varying is None else self.varying
            members.append(Member(runoff, cells, count, varying, self.fixed, self.family, columns))
        return [member for member in members for _ in range(self.seeds)]

    def __inputs__(self) -> Inputs:
        columns: dict[str, Domain] = {}
        steps: set[float] = set()
        for each in self.model:
            if isinstance(each, LSTM):
                columns |= {"precip": nonnegative, "pet": nonnegative, "temperature": CELSIUS}
            if (runoff := each.model if isinstance(each, LSTM) else each) is not None:
                columns, steps = columns | dict(runoff.columns), {*steps, runoff.timestep}
        if len(steps) > 1:
            raise ValueError(f"the models must share one timestep, but have {sorted(steps)}")
        series = None if self.alone else self.basin
        return Inputs(
            columns=columns, timestep=min(steps, default=1.0), unit="mm/day", series=series
        )

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        tables = each_problem(lambda x, y: encoding.read_training(self, x, y), xs, ys)
        ys = [censor(y, self.lower, None, False) for y in ys]
        if self.alone:
            return self, ys
        # Any solver can start from here. `RegionalTraining` standardises again, by gauged basins.
        descriptors = encoding.descriptors_of(self, tables)
        weather = encoding.weather_of(tables[0][0].forcing, self.__inputs__().columns, ...)
        size, rng = 2 * len(descriptors.names), np.random.default_rng(0)
        weights = tuple(member.initial(rng, size, 1) for member in self._members())
        unseen = {"described": np.zeros((0, size // 2)), "gauged": np.zeros(0, bool), "basins": ()}
        return replace(
            self, descriptors=descriptors, weather=weather, weights=weights, **unseen
        ), ys

    def __encode__(self, x: Any) -> dict[str, Any]:
        if self.descriptors is None:
            raise ValueError("this Regional has not been fitted; use the model of a fit's result")
        return encoding.encode(self, x, continued(self))

    def __features__(self, inputs: Any) -> tuple[Any, Array]:
        return inputs, jnp.asarray(True)

    def __forecast__(self, features: Any) -> Distribution:
        return self._distribution(self._by_row(features, False)[0])

    def __advance__(self, features: Any, state: Any) -> tuple[Distribution, RegionalState]:
        found, state = run_on(self, features, state)
        return self._distribution(found), state

    def _distribution(self, found: Mapping[str, Array]) -> Distribution:
        uncensored = located(self.family, found["center"], found["scale"], found.get("df"))
        return confine(uncensored, self.lower, None, False)

    def _moments(self, run: Run) -> Series:
        flow, errors = run.flow, run.errors
        scale = errors["scale_floor"] + errors["scale_slope"] * flow
        shape = {"df": errors["df"]} if "df" in errors else {}
        return {"center": flow + errors.get("offset", 0), "scale": scale, **shape}

    def _run(
        self,
        member: Member,
        weights: Any,
        basins: Basins,
        forcing: Series,
        detailed: bool = False,
        start: Carried | None = None,
    ) -> Run:
        read_as = [encoding.as_read(name, forcing[name]) for name in member.columns]
        weather = (jnp.stack(read_as, -1) - self.weather[0]) / self.weather[1]
        return member.run(weights, basins, forcing, weather, detailed, start)

    def _places(self, ids: Any) -> Array:
        """The rows of the offsets of basins, given as code points, or −1 for an ungauged one.

        It is not part of the encoding, as inputs that were encoded before a fit are used after it.
        """
        if not self.basins:
            return jnp.full(len(ids), -1)
        return encoding.places_among(ids, encoding.code_points(self.basins), self.gauged)

    def _basins(self, described: Array, place: Array) -> Basins:
        assert self.descriptors is not None
        snowfall = snowfall_of(self.descriptors.climate_in(described))
        return Basins(self.descriptors.standardised(described), place, snowfall)

    def _in_blocks(self, features: Any, run: Callable[[Array, Basins, Series], Any]) -> Any:
        """Stack `run(chosen, basins, forcing)` of a few basins at a time; the last may repeat."""
        count = len(features["rows"])
        size = min(count, _BLOCK)

        def block(chosen: Array) -> Any:
            place = self._places(features["ids"][chosen])
            basins = self._basins(features["described"][chosen], place)
            rows = features["rows"][chosen].T
            return run(chosen, basins, {k: v[rows] for k, v in features["forcing"].items()})

        blocks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
        return lax.map(block, blocks)

    def _models(self) -> Iterator[tuple[Member, Weights]]:
        """Each model, with its seeds' weights stacked, so that a loop compiles it once."""
        for number, member in enumerate(self._members()[:: self.seeds]):
            own = self.weights[number * self.seeds : (number + 1) * self.seeds]
            yield member, jax.tree.map(lambda *arrays: jnp.stack(arrays), *own)

    def _joined(self, moments: Sequence[Series]) -> Series:
        """One forecast from the `_moments` of each model, which have seeds on the first axis."""
        each = jax.tree.map(lambda *parts: jnp.concatenate(parts), *moments)
        found = {name: values.mean(0) for name, values in each.items()}
        return found | {"scale": jnp.sqrt((each["scale"] ** 2).mean(0) + each["center"].var(0))}

    def _by_row(self, features: Any, detailed: bool) -> tuple[Series, Series]:
        """The members' forecasts joined, and if `detailed` their mean fluxes and stores."""

        def block(_: Array, basins: Basins, forcing: Series) -> tuple[Series, Series]:
            def of_model(member: Member, weights: Weights) -> Run:
                return lax.map(lambda w: self._run(member, w, basins, forcing, detailed), weights)

            runs = [of_model(*each) for each in self._models()]
            found = self._joined([self._moments(run) for run in runs])
            return jax.tree.map(jnp.transpose, (found, readout.averaged(runs) if detailed else {}))

        return encoding.by_row(features, self._in_blocks(features, block))

    def __solver__(self, score: Score) -> solvers.Solver:
        return RegionalTraining()

    def domains(self) -> dict[str, Domain]:
        return {"weights": real}

    def params(self) -> dict[str, Any]:
        """The median over basins of each parameter's mean over components and networks."""
        return readout.typical_parameters(self)

    def __getitem__(self, basin: Any) -> Self:
        if (key := station_key(basin)) not in self.basins:
            raise KeyError(
                f"the fit saw no basin {key!r}; give it that basin's rows, with NaN flow"
            )
        at = [self.basins.index(key)]
        weights = tuple(each | {"offsets": each["offsets"][at]} for each in self.weights)
        own = {"described": self.described[at], "gauged": self.gauged[at], "basins": (key,)}
        return replace(self, weights=weights, alone=True, **own)

    def parameters(self, x: Data | None = None) -> "pd.DataFrame":
        """A row for each basin, network and component; of the basins in `x`, or else of the fit.

        A parameter that is `varying` moves around its value here, and `simulate` gives its course.
        """
        return readout.parameters(self, x)

    def simulate(self, x: Data) -> "pd.DataFrame":
        """For each row of the forcing, the fluxes in mm/day, the stores in mm, and what varies.

        They are means over components and networks. `precip` is after `rain_multiplier`, and the
        stores gain `precip + exchange − evaporation − discharge`. `correction` is what LSTMs add,
        and `in_transit` is the water in the unit hydrograph.
        """
        return readout.simulate(self, x)
