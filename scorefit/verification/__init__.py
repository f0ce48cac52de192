"""Is a forecast calibrated, is it better than another, and where does it fail?

Each result is plain data, with the number of `cases` that were used and the number `skipped` for a
missing observation or forecast. Each `plot_` function draws a result on the matplotlib axis `ax`,
by default the current one, and returns that axis. `quantity` and `unit` go into its labels.

`weights` has a weight for each case, or is `"area"` on a grid. With labelled arrays, `dim` names
the dimensions to reduce over, by default all; if any are left, the result is a `ByLabel`.
"""

from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
