"""The gaps that a netCDF variable declares and that xarray leaves as numbers."""

from typing import Any

import numpy as np
import xarray as xr

_UNDECODED = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_LIMITS = ("valid_range", "valid_min", "valid_max")
# What netCDF stores where nothing was written. That of floats is found by its size, as 1e20 is.
_DEFAULT_FILL = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}


def _limits(attrs: dict[Any, Any]) -> np.ndarray | None:
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    ends = np.ravel(np.array(given, object)).tolist()
    if len(ends) != 2 or any(isinstance(end, str) for end in ends):
        return None
    limits = np.array(ends, float)
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def with_gaps(array: xr.DataArray) -> xr.DataArray:
    """The array unpacked, with NaN for fill values and outside its valid range."""
    if any(name in array.attrs for name in _UNDECODED):
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
        plain = xr.Dataset({"values": array.variable.copy(deep=False)})
        for name in _UNDECODED:
            plain["values"].encoding.pop(name, None)
        decoded = xr.decode_cf(plain, decode_coords=False, **options)["values"].variable
        array = xr.DataArray(decoded, array.coords, name=array.name)
        array.encoding = decoded.encoding
    stored, encoding = np.dtype(array.encoding.get("dtype", float)), array.encoding
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    half, wrong = abs(scale) / 2 * (stored.kind in "iu"), []
    if stored.name in _DEFAULT_FILL and "_FillValue" not in encoding and "source" in encoding:
        wrong.append(abs(array - (_DEFAULT_FILL[stored.name] * scale + offset)) <= half)
    # Attributes outlive arithmetic, and the encoding does not: only then do the limits still hold.
    declared = [np.asarray(array.attrs[name]) for name in _LIMITS if name in array.attrs]
    if declared and "source" in encoding and (ends := _limits(array.attrs)) is not None:
        # The limits of packed data are packed too, unless their type shows that they are not.
        if stored.kind == "f" or declared[0].dtype.kind in "iu":
            ends = np.sort(ends * scale + offset)
        slack = half + 1e-7 * np.abs(ends)
        wrong.append((array < ends[0] - slack[0]) | (array > ends[1] + slack[1]))
    if not wrong:
        return array
    masked = array.where(~(wrong[0] | wrong[-1]))
    masked.encoding = {"source": encoding["source"]}
    masked.attrs = {name: value for name, value in array.attrs.items() if name not in _LIMITS}
    return masked
