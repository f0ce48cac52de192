"""Tell netCDF, Zarr and GRIB from other files, without the packages that read them."""

from pathlib import Path

NETCDF_ENDINGS = (".nc", ".nc4", ".cdf", ".netcdf")
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def first_bytes(path: Path) -> bytes:
    """How a file begins. A pipe is left unread, since it can be read but once."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)


def is_netcdf(path: Path) -> bool:
    """Whether a file begins as netCDF does, in any version."""
    return first_bytes(path) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_zarr(path: Path) -> bool:
    """Whether a path is a folder with a Zarr group or array."""
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def is_grib(path: Path) -> bool:
    """Whether a file is GRIB, by its name or else by how it begins."""
    if path.suffix.lower() in (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"):
        return not is_netcdf(path)
    if first_bytes(path) != b"GRIB":
        return False
    with path.open("rb") as file:  # A table may begin with those letters, but not with an edition.
        return file.read(8)[7:] in (b"\x01", b"\x02")
