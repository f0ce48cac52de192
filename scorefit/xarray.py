"""Score, fit and predict on labelled arrays, in memory or on Dask. Needs the extra `xarray`."""

from scorefit.io.labelled.files import write
from scorefit.io.labelled.fitting import fit
from scorefit.io.labelled.result import GridResult, load
from scorefit.labelled.forecast import Forecast
from scorefit.labelled.scoring import score

__all__ = ["Forecast", "GridResult", "fit", "load", "score", "write"]
