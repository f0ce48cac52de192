"""Figure 2: the index of skill for extremes, over thresholds.

The tail of the observations is fitted above their median. The paper prints no values, so we check
its findings. It writes the Pareto law H with no location; its findings need the location at the
threshold, as `extremes_index` has it.
"""

import numpy as np
from scipy import stats

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

CALIBRATED = ["ideal", "0.75-informed", "0.5-informed", "0.25-informed", "climatological"]
LEVELS = [0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999, 0.9995, 0.9999, 0.99995]


def run(record: Record) -> None:
    simulated = vf.extremes_benchmark(50_000 if record.quick else 1_000_000)
    forecasts, y = simulated.forecasts, simulated.y
    levels = LEVELS[:5] if record.quick else LEVELS
    thresholds, climate = np.quantile(y, levels), forecasts["climatological"]
    results = {
        name: vf.extremes_index(forecast, y, reference=climate, thresholds=thresholds)
        for name, forecast in forecasts.items()
    }
    ax = vf.plot_extremes_index(results, record.figure("The index against the threshold"))
    ax.set_xscale("log")
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))

    index, ideal = {name: result.index for name, result in results.items()}, results["ideal"]
    record.claim(
        f"At all {len(levels)} thresholds, from the {levels[0]} to the {levels[-1]} quantile of "
        f"{simulated.cases:,} cases, the calibrated forecasts rank by λ",
        (np.diff([index[name] for name in CALIBRATED], axis=0) < 0).all(),
    )
    record.claim(
        "At all of them the extremists beat the ideal forecast, so check calibration first",
        all((index[name] > ideal.index).all() for name in index if name.startswith("extremist")),
    )

    # The index at one threshold from SciPy's criterion, with either location.
    at = levels.index(0.99)
    w = thresholds[at]
    scale = ideal.scale + ideal.shape * (w - ideal.fit_threshold)
    scores = [np.asarray(sf.crps(forecasts[name], y))[y > w] for name in CALIBRATED]

    def by_scipy(location: float) -> np.ndarray:
        law = stats.genpareto(ideal.shape, location, scale)
        criteria = np.array([stats.cramervonmises(s, law.cdf).statistic for s in scores])
        return 1 - criteria[-1] / criteria

    ours, printed = [index[name][at] for name in CALIBRATED], by_scipy(0.0)
    record.claim(
        "At the 0.99 quantile, SciPy's Cramér-von Mises criterion gives the same index",
        np.allclose(ours, by_scipy(w), rtol=0, atol=1e-9),
    )
    record.claim("There, H as printed reverses the ranking", (np.diff(printed) > 0).all())
    record.table(
        ["index at the 0.99 quantile", *CALIBRATED],
        [["H located at the threshold", *ours], ["H as printed", *printed]],
        ".3f",
    )
