"""Signatures of a hydrograph in a moving window, as distributions (Vrugt 2023, §8.0.4)."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble, MultivariateEnsemble
from scorefit.numerics.elementary import magnitude
from scorefit.runtime.arrays import is_traced, whole_number
from scorefit.runtime.compiled import compiled
from scorefit.runtime.labels import heeding_labels

from ..options import as_names
from .series import read_series

NAMES = ("baseflow_index", "runoff_ratio", "rising_limb_density", "flashiness")

# A rise by this share of the flow counts as half a rise, where counts must be differentiable.
_HALF_RISE = 0.02


class SignatureWindows(eqx.Module):
    """Which signatures to take, and over which windows. `make_windows` checks the settings."""

    names: tuple[str, ...] = eqx.field(static=True)
    window: int = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    coverage: float = eqx.field(static=True)
    persistence: float = eqx.field(static=True)

    def check_length(self, rows: int) -> None:
        """Raise unless a record holds a window."""
        if rows < self.window:
            raise ValueError(f"the window of {self.window} rows exceeds the record's {rows}")

    def total(self, values: Array, span: int = 1) -> Array:
        """Each window's sum of values that each belong to `span` consecutive rows."""
        # Differences of a running sum would lose a dry season's flow to rounding.
        length = self.window - span + 1
        return lax.reduce_window(values * 1.0, 0.0, lax.add, (length,), (self.stride,), "VALID")

    def usable(self, present: Array) -> Array:
        """The windows with enough data that lie between the first value and the last."""
        starts = jnp.arange(0, len(present) - self.window + 1, self.stride)
        first, end = jnp.argmax(present), len(present) - jnp.argmax(present[::-1])
        enough = self.total(present) >= np.ceil(self.coverage * self.window - 1e-9)
        return enough & (starts >= first) & (starts + self.window <= end)

    def measure(
        self, flow: Array, present: Array, precip: Array | None, smooth: bool
    ) -> tuple[Array, Array]:
        """Values of shape (window, signature), and which are defined. The others are 0."""
        flow = jnp.where(present, flow, 0.0)
        paired = present[1:] & present[:-1]
        change = jnp.where(paired, flow[1:] - flow[:-1], 0.0)

        def baseflow_index() -> tuple[Array, Array]:
            return self.total(_baseflow(flow, present, self.persistence)), self.total(flow)

        def runoff_ratio() -> tuple[Array, Array]:
            assert precip is not None
            both = present & ~jnp.isnan(precip)
            return self.total(jnp.where(both, flow, 0.0)), self.total(jnp.where(both, precip, 0.0))

        def rising_limb_density() -> tuple[Array, Array]:
            rising = _soft_rise(change, flow) if smooth else (change > 0) * 1.0
            steps = self.total(rising, 2)
            return steps - self.total(rising[1:] * rising[:-1], 3), steps

        def flashiness() -> tuple[Array, Array]:
            return self.total(magnitude(change), 2), self.total(jnp.where(paired, flow[1:], 0.0), 2)

        ratios = (baseflow_index, runoff_ratio, rising_limb_density, flashiness)
        chosen = [ratios[NAMES.index(name)]() for name in self.names]
        top, bottom = (jnp.stack(part, -1) for part in zip(*chosen, strict=True))
        defined = bottom > 0
        return jnp.where(defined, top / jnp.where(defined, bottom, 1.0), 0.0), defined


def _soft_rise(change: Array, flow: Array) -> Array:
    """0 unless the flow rises, and nearly 1 for a clear rise; its slope is continuous."""
    rises = (change > 0) & (flow[1:] + flow[:-1] > 0)
    share = jnp.where(rises, 2 * change, 0.0) / jnp.where(rises, flow[1:] + flow[:-1], 1.0)
    return share**2 / (share**2 + _HALF_RISE**2)


def _baseflow(flow: Array, present: Array, persistence: float) -> Array:
    """The filter of Lyne and Hollick (1979): forward, backward, forward. A gap restarts it."""

    def step(last: Any, row: tuple[Array, Array]) -> tuple[Any, Array]:
        (base, previous, running), (value, here) = last, row
        base = persistence * base + (1 - persistence) * (value + previous) / 2
        base = jnp.where(running & here & (base < value), base, value)
        return (base, value, here), base

    start = (jnp.zeros_like(flow[0]), jnp.zeros_like(flow[0]), jnp.array(False))
    for reverse in (False, True, False):
        flow = lax.scan(step, start, (flow, present), reverse=reverse)[1]
    return flow


def make_windows(
    names: str | Iterable[str] | None,
    has_precip: bool,
    window: int,
    stride: int,
    coverage: float,
    persistence: float,
) -> SignatureWindows:
    """Check the user's settings."""
    if names is None:
        names = [name for name in NAMES if has_precip or name != "runoff_ratio"]
    names = as_names(names)
    if not names or len(set(names)) < len(names) or not set(names) <= set(NAMES):
        raise ValueError(f"names must be distinct, from {', '.join(NAMES)}, but got {names}")
    if "runoff_ratio" in names and not has_precip:
        raise ValueError("the runoff_ratio needs precip")
    if not 0 < coverage <= 1:
        raise ValueError(f"coverage must be in (0, 1], but got {coverage!r}")
    if not 0 < persistence < 1:
        raise ValueError(f"persistence must be between 0 and 1, but got {persistence!r}")
    window, stride = whole_number("window", window, 3), whole_number("stride", stride, 1)
    return SignatureWindows(names, window, stride, float(coverage), float(persistence))


@heeding_labels
def signatures(
    flow: ArrayLike,
    precip: ArrayLike | None = None,
    *,
    names: str | Iterable[str] | None = None,
    window: int = 365,
    stride: int = 7,
    coverage: float = 0.8,
    persistence: float = 0.925,
) -> dict[str, Ensemble]:
    """By name, a signature's distribution: an ensemble with one member for each window.

    - `baseflow_index`: Σ baseflow / Σ flow, by three passes of the Lyne-Hollick filter (forward,
      backward, forward) over each stretch without a gap, with no padding at its ends.
    - `runoff_ratio`: Σ flow / Σ precip, on the days that have both.
    - `rising_limb_density`: the number of rising limbs over the number of rising steps (Shamir
      et al. 2005).
    - `flashiness`: Σ |Qₜ − Qₜ₋₁| / Σ Qₜ, over pairs of days within the window (Baker et al. 2004).

    Member i belongs to the window that starts at row i · `stride`. Sums skip gaps. A member is NaN,
    and so left out, if its window has too few values, starts before the first or ends after the
    last, or has a denominator of zero. The function works under `jit` and `vmap`.

    Compare two records by `scorefit.cramer_distance` of each signature (Vrugt 2023, §8.0.4).

    Args:
        flow: A record of discharge. NaN marks a gap.
        precip: The rain on the same days, in the same unit.
        names: The signatures to take; by default all, less the runoff ratio if there is no rain.
        window: The length of a window, in rows.
        stride: How many rows lie between the starts of two windows.
        coverage: The least share of a window's rows that must have a flow.
        persistence: The filter's constant for one row. The default is for daily flows; for hourly
            ones, take about 0.925^(1/24).

    Example:
        >>> found = signatures([1.0, 3.0, 2.0, 5.0], [4.0] * 4, window=3, stride=1)
        >>> [round(float(value), 3) for value in found["flashiness"].members]
        [0.6, 0.571]
    """
    windows = make_windows(names, precip is not None, window, stride, coverage, persistence)
    members = _members(windows, flow, precip)
    return {name: Ensemble(members[:, i]) for i, name in enumerate(windows.names)}


@heeding_labels
def joint_signatures(
    flow: ArrayLike,
    precip: ArrayLike | None = None,
    *,
    names: str | Iterable[str] | None = None,
    window: int = 365,
    stride: int = 7,
    coverage: float = 0.8,
    persistence: float = 0.925,
) -> MultivariateEnsemble:
    """The joint distribution of `signatures`, with one variable for each of `names`, in order.

    The arguments are those of `signatures`. Compare two records over a box, as in
    `scorefit.multivariate_cramer_distance(one, other, lower=0, upper=[1, 1.5, 1, 2])`.

    Example:
        >>> joint_signatures([1.0, 3.0, 2.0, 5.0], [4.0] * 4, window=3, stride=1).members.shape
        (2, 4)
    """
    windows = make_windows(names, precip is not None, window, stride, coverage, persistence)
    return MultivariateEnsemble(_members(windows, flow, precip))


def _members(windows: SignatureWindows, flow: Any, precip: Any) -> Array:
    flow = read_series(flow, "flow")
    precip = None if precip is None else read_series(precip, "precip", len(flow))
    windows.check_length(len(flow))
    members, usable = _measured(windows, flow, precip)
    if not is_traced(usable) and not np.any(usable):
        raise ValueError(
            f"no window of {windows.window} rows has a flow on {windows.coverage:.0%} of them; "
            "shorten the window or lower the coverage"
        )
    return members


@compiled(keep_digits=True)
def _measured(windows: SignatureWindows, flow: Array, precip: Array | None) -> tuple[Array, Array]:
    present = ~jnp.isnan(flow)
    values, defined = windows.measure(flow, present, precip, smooth=False)
    usable = windows.usable(present)
    return jnp.where(defined & usable[:, None], values, jnp.nan), usable
