"""Labelled arrays and forecasts: lined up by name, and worked through chunk by chunk."""

import importlib.util

for _name in ("xarray", "dask"):
    if importlib.util.find_spec(_name) is None:
        raise ModuleNotFoundError(
            f"labelled arrays, netCDF and Zarr need {_name}: pip install 'scorefit[xarray]'",
            name=_name,
        )
