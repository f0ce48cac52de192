"""P-splines (Eilers and Marx 1996), in columns whose penalty is the sum of squared coefficients.

In two dimensions the columns are products, with a penalty for each kind of product (Wood, Scheipl
and Faraway 2013), so that neither variable's unit matters.
"""

import itertools

import numpy as np

# The block of a smooth's columns that its penalty does not touch: a level and a line.
FREE = "free"


def _cubic(distance: np.ndarray) -> np.ndarray:
    """The cubic B-spline on whole-numbered knots, at a distance from its peak."""
    far, near = np.maximum(2 - np.abs(distance), 0), np.maximum(1 - np.abs(distance), 0)
    return (far**3 - 4 * near**3) / 6


def open_columns(share: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """For values as shares of their range in training. Beyond it, every column is a line."""
    inside = np.clip(share, 0, 1)
    splines = _cubic((count - 3) * inside[:, None] + 1 - np.arange(count))
    # At an end, the slope is half the difference between the coefficients on either side.
    past = (count - 3) * (share - inside) / 2
    for before, amount in ((0, np.minimum(past, 0)), (-3, np.maximum(past, 0))):
        splines[:, before] -= amount
        splines[:, before + 2] += amount
    bends = np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
    return {"line": share[:, None] - 0.5, "bend": splines @ bends}


def cyclic_columns(turns: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """For values in periods. Waves of the coefficients are what second differences only scale."""
    knots, order = np.arange(count), np.arange(1, count)
    splines = _cubic((count * turns[:, None] - knots + count / 2) % count - count / 2)
    pace = 2 * np.pi * ((order + 1) // 2) / count
    waves = np.cos(knots[:, None] * pace - np.pi / 2 * (order % 2 == 0))
    return {"bend": splines @ (waves / np.linalg.norm(waves, axis=0) / (2 - 2 * np.cos(pace)))}


def products(
    margins: list[dict[str, np.ndarray]], level: bool
) -> tuple[np.ndarray, list[str], list[str]]:
    """The columns of a smooth of one or two variables, their names and their blocks."""
    ones = np.ones((len(margins[0]["bend"]), 1))
    columns, names, blocks = [], [], []
    for chosen in itertools.product(*(({"level": ones} | each).items() for each in margins)):
        kinds, values = [kind for kind, _ in chosen], ones
        if set(kinds) == {"level"} and not level:
            continue
        for _, part in chosen:
            values = (values[:, :, None] * part[:, None]).reshape(len(ones), -1)
        label, bends = " ".join(kinds), "bend" in kinds
        columns.append(values)
        names += [f"{label} {i + 1}" for i in range(values.shape[1])] if bends else [label]
        blocks += [label if bends else FREE] * values.shape[1]
    return np.hstack(columns), names, blocks
