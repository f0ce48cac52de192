"""Small simulated data sets, with gaps."""

import numpy as np
import pandas as pd

from scorefit.models import GR4J

rng = np.random.default_rng(0)
_signal = rng.normal(1, 1.5, (128, 1))
MEMBERS = np.maximum(_signal + rng.normal(size=(128, 3)) * [0.4, 0.8, 1.2] + 0.5, 0)
Y = _signal[:, 0] + rng.normal(0, 0.6, 128)
MEMBERS[3, 0] = MEMBERS[4] = Y[5] = np.nan
RAIN = np.maximum(Y, 0)
TABLE = pd.DataFrame(MEMBERS, columns=list("abc")).assign(
    site=np.tile(["hill", "port"], 64), idle=np.where(np.arange(128) % 2, np.nan, 1.0)
)
FORCING = {
    "precip": rng.gamma(0.5, 12, 256),
    "pet": rng.uniform(1, 3, 256),
    "temperature": rng.normal(4, 6, 256),
}
FLOW = np.array(GR4J(339, 0.5, 70, 2.2).simulate(FORCING).discharge) * rng.lognormal(0, 0.05, 256)
FLOW[:40] = np.nan
