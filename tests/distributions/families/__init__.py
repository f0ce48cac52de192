"""The forecasts that the contract suites run over, each with a cdf written without the library.

A new family adds one line to `FAMILIES` in a module of this folder.
"""

import importlib
import pkgutil

FAMILIES = {
    name: case
    for module in pkgutil.iter_modules(__path__)
    for name, case in importlib.import_module(f"{__name__}.{module.name}").FAMILIES.items()
}
