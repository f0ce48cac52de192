"""Fits on grids, and the files of labelled arrays."""

import scorefit.labelled  # noqa: F401  It says what to install if xarray or Dask is absent.
