"""Table 1 and Figure 6: wind speed in Wisconsin.

The observations are hourly and Box-Cox transformed, with an error of standard deviation 0.5. The
laws of the forecast and of the truth are those of the authors' published code. Their file has 672
hours, where the paper speaks of 744.
"""

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit import verification as vf

# The ideal mean, then the mean and standard deviation of the plain and of the corrected score.
PAPER = {"log score": (1.76, 1.97, 1.52, 1.81, 1.15), "CRPS": (0.73, 0.82, 0.67, 0.73, 0.48)}
EXACT = {"CRPS: corrected mean": 0.74955, "CRPS: corrected sd": 0.529}


def run(record: Record) -> None:
    y = datasets.load("wisconsin_wind")["wind"]
    forecast = sf.Normal(2.243813, 0.9425318)
    truth = sf.AdditiveGaussian(y.mean(), 1.230149, error_scale=0.5)
    axes = record.figure("The distributions of the wind forecast's scores", columns=2)
    for (name, printed), score, ax in zip(
        PAPER.items(), [sf.log_score, sf.crps], axes, strict=True
    ):
        result = vf.score_distributions(forecast, y, truth=truth, score=score)
        vf.plot_score_distributions(result, ax).set_xlabel(name)
        ideal = sf.expected_score(score, forecast, sf.Normal(truth.loc, truth.scale))
        ours = {"ideal mean": float(ideal)}
        for kind, mean in result.mean.items():
            ours |= {f"{kind} mean": mean, f"{kind} sd": result.variance[kind] ** 0.5}
        for (figure, value), paper in zip(ours.items(), printed, strict=True):
            exact = EXACT.get(label := f"{name}: {figure}")
            record.compare(label, value, paper, 0.005 if exact is None else 0.0005, exact=exact)
    record.note("""The corrected CRPS differs from print. It is held to the value of the paper's
        definition (Eq 1); we do not know where the printed figures come from. The
        finding stands: the corrected score is nearer the ideal mean, and varies less.""")
