"""Scores of a growing sample (section 3.2, Figure 2).

Simulated samples from Normal(2, 3) stand in for that forecast: as an ensemble for the CRPS, and as
a kernel density for the log score. The paper prints the scores of one sample of 10,000, so our
exact scores must be within four of its standard errors. The picture has 200 replications and an
observation of 0, as in the paper's caption; its code has 2.
"""

import numpy as np

import scorefit as sf
from experiments.record import Record

OBSERVED = np.array([0.0, 1.0, 2.0])
PAPER = {"CRPS": [1.216, 0.833, 0.710], "log score": [2.29, 2.10, 2.04]}


def run(record: Record) -> None:
    truth, repeats = sf.Normal(2.0, 3.0), 40 if record.quick else 200
    sizes = np.array([1000] if record.quick else [50, 200, 1000, 5000])
    draws = np.random.default_rng(0).normal(2, 3, (repeats, sizes[-1]))
    exact = {"CRPS": sf.crps(truth, OBSERVED), "log score": sf.log_score(truth, OBSERVED)}
    found: dict[str, list[np.ndarray]] = {name: [] for name in PAPER}
    for size in sizes:
        members = draws[:, :size]
        smooth = sf.KernelDensity(members)
        found["CRPS"].append(np.array([sf.crps(sf.Ensemble(members), y) for y in OBSERVED]))
        found["log score"].append(np.array([sf.log_score(smooth, y) for y in OBSERVED]))

    # The error of the CRPS falls as m^(−1/2), and that of a kernel density as m^(−2/5).
    for name, rate in ("CRPS", 0.5), ("log score", 0.4):
        errors = found[name][-1].std(axis=1, ddof=1) * (sizes[-1] / 10_000) ** rate
        for y, ours, paper, error in zip(OBSERVED, exact[name], PAPER[name], errors, strict=True):
            record.compare(f"{name} at {y:g}", ours, paper, round(4 * error, 3))

    if record.quick:
        return
    for ax, name in zip(record.figure("Scores against sample size", 2), PAPER, strict=True):
        scores, wanted = np.array(found[name])[:, 0], float(exact[name][0])
        low, high = np.quantile(scores, [0.05, 0.95], axis=1)
        record.claim(
            f"{name}: the 90% band holds the exact score at every size, and narrows from "
            f"{high[0] - low[0]:.2f} to {high[-1] - low[-1]:.2f}",
            np.all((low < wanted) & (wanted < high)) and np.all(np.diff(high - low) < 0),
        )
        ax.fill_between(sizes, low, high, color="0.85", label="90% of samples")
        ax.plot(sizes, scores.mean(axis=1), color="0.4", label="mean")
        ax.axhline(wanted, color="k", linestyle="--", label="exact")
        ax.set(xscale="log", xlabel="sample size", ylabel=name)
        ax.legend()
