"""BFGS in a box, on the host, for losses with kinks or without second derivatives.

With a line search that asks only for the weak Wolfe conditions, BFGS keeps converging where the
minimum lies on a kink (Lewis and Overton 2013). No single gradient is small there, so the test is
whether zero lies in the convex hull of the gradients met close by.
"""

import collections
from collections.abc import Callable

import numpy as np

from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.solvers.outcome import Outcome

Evaluate = Callable[[np.ndarray], tuple[float, float, np.ndarray]]

_DETOURS = 2


def _shortest_in_hull(gradients: np.ndarray, walls: np.ndarray) -> tuple[float, np.ndarray]:
    """The least length of a weighted mean of gradients plus any push of the walls; the weights."""
    from scipy.optimize import nnls

    scale, count = max(np.abs(gradients).max(), 1e-300), len(gradients)
    columns = np.vstack([gradients / scale, walls])
    system = np.vstack([columns.T, np.arange(len(columns)) < count])
    shares = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(columns))[0]
    shares /= shares[:count].sum()
    return float(scale * np.linalg.norm(shares @ columns)), shares[:count]


def _units(evaluate: Evaluate, theta: np.ndarray, box: Box, loss: float, size: float) -> np.ndarray:
    """For each coordinate in the data's units, a step that changes the loss moderately."""
    units = np.ones(len(theta))
    for i in np.flatnonzero(~box.scaled):
        step = abs(theta[i]) or 1.0
        for _ in range(8):
            shift = step * np.eye(len(theta))[i]
            probes = (np.clip(theta + sign * shift, box.lower, box.upper) for sign in (1, -1))
            change = np.max([abs(evaluate(probe)[0] - loss) for probe in probes]) / size
            if 0.1 < change < 3 or change == 0:
                break
            step *= float(np.clip(change**-0.7, 1e-3, 1e3)) if np.isfinite(change) else 0.1
        units[i] = step
    return units


@np.errstate(all="ignore")
def minimize(
    evaluate: Evaluate,
    theta: np.ndarray,
    box: Box,
    tolerance: float,
    max_steps: int,
    curvature: np.ndarray | None = None,
) -> Outcome:
    """Minimise from `theta`. `evaluate` gives the loss, its natural size and its gradient.

    `curvature` is that of the loss between its kinks, if it is known. The search then starts from
    it, and the test measures gradients by it, as the Newton decrement does.
    """
    dtype, eps = theta.dtype, float(np.finfo(theta.dtype).eps)
    theta = np.clip(theta, box.lower, box.upper)
    loss, size, gradient = evaluate(theta)
    if not np.isfinite(loss + gradient.sum()):
        return Outcome(theta.astype(dtype), loss, False, 0)
    size = size or 1.0
    units, count = _units(evaluate, theta, box, loss, size), len(theta)
    seen: collections.deque = collections.deque([(theta, loss, gradient)], maxlen=10 * count + 50)

    bends, axes = np.zeros(count), np.eye(count)
    if curvature is not None and np.isfinite(curvature).all():
        bends, axes = np.linalg.eigh(curvature * np.outer(units, units) / size)
    measure = axes / np.sqrt(1 + np.abs(bends))

    def free() -> np.ndarray:
        return ~(((theta <= box.lower) & (gradient > 0)) | ((theta >= box.upper) & (gradient < 0)))

    def shortest(gap: float) -> tuple[float, np.ndarray]:
        """The length of the shortest mean of the gradients close by, and that mean."""
        # A gradient counts if its tangent plane passes within `gap` of the loss here.
        points, values, slopes = map(np.array, zip(*seen, strict=True))
        near = np.abs(loss - values - (slopes * (theta - points)).sum(1)) <= gap * size
        near &= np.linalg.norm((theta - points) / units, axis=1) < 0.05
        walls = np.vstack([-measure[theta <= box.lower], measure[theta >= box.upper]])
        if not near.any():
            return np.inf, gradient
        length, shares = _shortest_in_hull((slopes[near] * units / size) @ measure, walls)
        return length, shares @ slopes[near]

    def stationary(gap: float, length: float) -> bool:
        return shortest(gap)[0] <= length

    def line_search(direction: np.ndarray) -> tuple | None:
        low, high, length, best = 0.0, np.inf, 1.0, None
        for _ in range(30):
            point = np.clip(theta + length * direction, box.lower, box.upper)
            value, _, slope = evaluate(point)
            move, finite = point - theta, np.isfinite(value + slope.sum())
            if finite:
                seen.append((point, value, slope))
            if not (finite and value < loss + 1e-4 * min(gradient @ move, 0)):
                high = length
            elif best is not None and np.array_equal(point, best[0]):
                break
            else:
                low, best = length, (point, value, slope)
                if slope @ move >= 0.9 * gradient @ move:
                    break
            length = 2 * low if high == np.inf else (low + high) / 2
        return best

    fresh = np.diag(size / units**2) * max(1.0, 4 * np.linalg.norm(gradient * units) / size)
    known = (axes * np.abs(bends)) @ axes.T * size / np.outer(units, units)
    hessian, steps = fresh + known if bends.any() else fresh, 0
    detours, latest = 0, seen[0]
    while steps < max_steps and not stationary(
        max(tolerance, 10 * eps), max(tolerance, eps) ** 0.5
    ):
        steps, moving, direction = steps + 1, free(), np.zeros(count)
        scaled = (hessian * np.outer(units, units))[np.ix_(moving, moving)]
        direction[moving] = -np.linalg.lstsq(scaled, (gradient * units)[moving], rcond=1e-15)[0]
        found = line_search(direction * units)
        if found is None:
            if hessian is fresh:
                # On a kink the slope of one side may lead uphill, but the shortest mean does not.
                if (detours := detours + 1) > _DETOURS:
                    break
                gradient = shortest(max(tolerance, 10 * eps))[1]
            hessian = fresh
            continue
        move, change = found[0] - theta, found[2] - gradient
        theta, loss, gradient = latest = found
        image = hessian @ move
        if move @ change > 0 and move @ image > 0:
            gain = np.outer(change, change) / (move @ change)
            hessian = hessian + gain - np.outer(image, image) / (move @ image)
    seen.append(latest)
    converged = stationary(max(1e-6, 100 * eps), max(1e-3, 30 * eps**0.5))
    return Outcome(theta.astype(dtype), loss, converged, steps)
