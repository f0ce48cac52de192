"""Training on a threshold-weighted CRPS.

The outcome is a standard normal x plus noise of variance 1. The noise is normal, so that a normal
regression is the right model, or exponential, so that it is wrong. The regression is fitted to 500
cases by the CRPS, and by the CRPS above the outcome's 90% quantile (the tail score). Each of 256
replications is tested on 4,000 new cases. A change counts if it exceeds four standard errors.
"""

import functools
from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record

TRAIN, TEST = 500, 4000


class Line(sf.Model):
    intercept: Any = sf.parameter(sf.domains.real, default=0.0)
    slope: Any = sf.parameter(sf.domains.real, default=0.5)
    scale: Any = sf.parameter(sf.domains.positive, default=1.5)

    def __call__(self, x: Any) -> Any:
        return sf.Normal(self.intercept + self.slope * x, self.scale)


def run(record: Record) -> None:
    rng, shape = np.random.default_rng(0), (128 if record.quick else 256, TRAIN + TEST)
    x = rng.normal(size=shape)
    noises = {"right": rng.normal(size=shape), "wrong": rng.exponential(size=shape) - 1}
    rows, changes, converged = [], {}, True
    for model, noise in noises.items():
        y = x + noise
        tail = functools.partial(sf.threshold_weighted_crps, lower=float(np.quantile(y, 0.9)))
        scores: dict[str, Any] = {"CRPS": sf.crps, "tail score": tail}
        fits = [sf.fit_many(Line(), x[:, :TRAIN], y[:, :TRAIN], score=s) for s in scores.values()]
        converged &= all(np.all(fit.converged) for fit in fits)
        forecasts = [fit.predict(x[:, TRAIN:]) for fit in fits]
        for name, score in scores.items():
            plain, weighted = (np.mean(np.asarray(score(f, y[:, TRAIN:])), 1) for f in forecasts)
            change = 100 * (weighted - plain) / plain.mean()
            mean, error = changes[model, name] = change.mean(), change.std() / np.sqrt(len(x))
            label = f"{model} model, {name}"
            shown = f"{mean:+.2f} ± {error:.2f}", f"{np.median(change):+.2f}"
            rows.append([label, plain.mean(), weighted.mean(), *shown])
    header = ["on new cases", "trained by CRPS", "by tail score", "mean change in %", "median"]
    record.table(header, rows, ".4f")

    for statement, key, sign in [
        ("With the wrong model, tail training gains in the tail", ("wrong", "tail score"), -1),
        ("It pays for that in the whole CRPS", ("wrong", "CRPS"), 1),
        ("With the right model, it loses even in the tail", ("right", "tail score"), 1),
        ("It loses in the whole CRPS too", ("right", "CRPS"), 1),
    ]:
        mean, error = changes[key]
        # A few wild fits rule the whole CRPS, so its mean needs all the replications.
        if key[1] == "tail score" or not record.quick:
            record.claim(statement, sign * mean > 4 * error)
    record.claim("All fits converge", converged)
    record.note("""Both scores are proper, so with the right model they aim at the same parameters,
        and the weight only discards information. With the wrong model, the weight chooses where
        the forecast is allowed to be wrong.""")
