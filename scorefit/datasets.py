"""Public data sets, from a checksummed download or from the folder that `SCOREFIT_DATA` names."""

from scorefit.io.datasets import camels_us, describe, load, names

__all__ = ["camels_us", "describe", "load", "names"]
