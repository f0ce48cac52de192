"""Figure 1: the distribution of the CRPS, before and after the observations are shuffled.

A shuffle takes away what a forecast knows of each case, and so raises the mean score by exactly
4λ / 21. The largest scores have the tail of the observations: heavy for climatology (Eq 10), and
exponential once Δ is given (Eq 9). Tolerances are four standard errors.
"""

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

SHARES = {"ideal": 1.0, "0.75-informed": 0.75, "0.5-informed": 0.5, "0.25-informed": 0.25}


def run(record: Record) -> None:
    simulated = vf.extremes_benchmark(20_000 if record.quick else 250_000)
    forecasts, y = simulated.forecasts, simulated.y
    results = {name: vf.permuted_scores(f, y, resamples=3) for name, f in forecasts.items()}
    left, right = record.figure("Q-Q and P-P plots of shuffled against actual scores", columns=2)
    vf.plot_permuted_scores(results, left).get_legend().remove()
    vf.plot_permuted_scores(results, right, kind="probability")
    right.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))

    for name, share in SHARES.items():
        rise = results[name].permuted_means.mean() - results[name].mean
        error = stats.sem(sf.crps(forecasts[name], np.roll(y, 1)) - sf.crps(forecasts[name], y))
        tolerance = float(f"{4 * error:.2g}")
        record.compare(f"{name}: rise in mean CRPS", rise, None, tolerance, exact=4 * share / 21)

    # Times Δ, the ideal forecast's scores have one law whatever Δ is.
    for label, scores, shape in [
        ("climatological", sf.crps(forecasts["climatological"], y), 0.25),
        ("ideal, given Δ", sf.crps(forecasts["ideal"], y) * simulated.rate, 0.0),
    ]:
        tail = vf.pareto_tail(scores, thresholds=np.quantile(scores, 0.99))
        tolerance = float(f"{4 * tail.shape_error[0]:.2g}")
        record.compare(f"{label}: Pareto shape of the top 1%", tail.shape[0], shape, tolerance)

    climate = results["climatological"]
    record.claim(
        "Climatology lies on the diagonal (Eq 8)",
        np.allclose(climate.permuted_quantiles, climate.quantiles, rtol=1e-12, atol=0),
    )
    curves = [results[name].permuted_levels.mean(0) for name in [*SHARES, "climatological"]]
    crossing = max(0.0, np.diff(curves[::-1], axis=0).max())
    noise = 2 / np.sqrt(simulated.cases)
    record.claim(
        f"The P-P curves of the calibrated forecasts lie in the order of λ: over "
        f"{simulated.cases:,} cases they cross by {crossing:.4f}, where noise allows {noise:.4f}",
        crossing <= noise,
    )
