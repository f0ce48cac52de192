"""Pool the cases of each time, and judge how much a series of times depends on its past."""

import re
from typing import Any

import numpy as np

from scorefit.fitting.subsets.labels import as_times, is_missing
from scorefit.runtime.arrays import unmasked


def label_codes(labels: Any, shape: tuple[int, ...], name: str) -> tuple[list[Any], np.ndarray]:
    """The distinct labels in order, and each case's place among them: −1 for a missing label."""
    array = unmasked(labels)
    if array.dtype.kind == "O":
        flat = array.ravel().tolist()
        places = dict.fromkeys(flat, -1)
        try:
            distinct = sorted(label for label in places if not is_missing(label))
        except TypeError as error:
            raise TypeError(f"{name} must be labels of one kind: {error}") from None
        places.update({label: place for place, label in enumerate(distinct)})
        codes = np.array([places[label] for label in flat], int).reshape(array.shape)
    else:
        present = array == array
        values, inverse = np.unique(array[present], return_inverse=True)
        distinct = list(values) if array.dtype.kind in "mM" else values.tolist()
        codes = np.full(array.shape, -1)
        codes[present] = inverse
    try:
        return distinct, np.broadcast_to(codes, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but the cases have shape {shape}"
        ) from None


def case_column(values: Any, y: np.ndarray, name: str) -> np.ndarray:
    """The values as an array, if there is one for each observation."""
    if (column := np.asarray(values)).shape != y.shape:
        raise ValueError(f"{name} has shape {column.shape}, but the cases have shape {y.shape}")
    return column


def _check_text_sorts(labels: np.ndarray, owner: str) -> None:
    """Text is put in alphabetical order, which is not that of time for 31/01/2001."""
    first = next((label for label in labels.flat if isinstance(label, str) and label), "")
    if re.match(r"\d\d?[-/. ]+\w+[-/. ]+\d{4}", first):
        raise ValueError(
            f"{owner}: time must sort in time, which text like {str(first)!r} does not; pass dates"
        )


def time_codes(time: Any, kept: np.ndarray, owner: str) -> np.ndarray:
    """The place in time of each case that is kept. Without labels, the first axis is time."""
    if time is None:
        return np.nonzero(np.atleast_1d(kept))[0]
    if (labels := unmasked(time)).dtype.kind in "OUT" and labels.size:
        _check_text_sorts(labels, owner)
    codes = label_codes(labels, kept.shape, f"{owner}: time")[1][kept]
    if (codes < 0).any():
        raise ValueError(f"{owner}: time is missing for {(codes < 0).sum()} of the cases")
    return codes


def numbers_or_dates(time: np.ndarray) -> np.ndarray:
    """A row of times as numbers, or as NumPy dates whether they were text or any kind of date."""
    if time.dtype.kind in "iuM":
        return time
    seconds, dates = as_times(time, None, len(time))
    if not dates:
        return seconds
    known = ~np.isnan(seconds)
    moments = np.where(known, seconds, 0).round().astype("int64").astype("datetime64[s]")
    return np.where(known, moments, np.datetime64("NaT", "s"))


def steps_ahead(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many of the usual steps between these dates each lead time spans; at least 1."""
    distinct = np.unique(times[times == times])
    if len(distinct) < 2:
        return np.ones(np.shape(spans), int)
    ratios = spans / np.median(np.diff(distinct).astype("m8[s]"))
    return np.maximum(np.ceil(np.nan_to_num(ratios, nan=1.0) - 1e-6), 1).astype(int)


def totals_by_time(arrays: list[np.ndarray], codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each array's sum at each time that has a case, a row an array, and the cases a time."""
    if codes.max() > 4 * len(codes):
        codes = np.unique(codes, return_inverse=True)[1]
    counts = np.bincount(codes)
    used = counts > 0
    return np.array([np.bincount(codes, a)[used] for a in arrays]), counts[used].astype(float)


def independent_pieces(residuals: np.ndarray, lead: int) -> np.ndarray:
    """Into how many nearly independent pieces each centred series, on the last axis, divides.

    Averaging the spectrum over the ν lowest cosines of T times understates the variance of a mean
    by about (πν/T)² c / 3, with c = ρ / (1 − ρ)² for an AR(1) series and h² / 12 for errors that
    overlap for h steps. Holding that to 5% gives two limits on ν. The third, T^⅔, allows for slow
    changes that the first autocorrelation does not show.
    """
    times = residuals.shape[-1]
    squares = np.sum(residuals**2, -1)
    rho = np.sum(residuals[..., 1:] * residuals[..., :-1], -1) / np.where(squares > 0, squares, 1)
    rho = np.maximum(rho, 1e-6)
    most = min(times ** (2 / 3), 0.43 * times / lead)
    return np.minimum(most, 0.123 * times * (1 - rho) / np.sqrt(rho))
