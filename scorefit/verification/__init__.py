"""Is a forecast calibrated, is it better than another, and where does it fail?

Each function works in float64. Its result is plain data, with the number of `cases` that were used
and the number `skipped` for a missing observation or forecast. Each `plot_` function draws a result
on the matplotlib axis `ax`, by default the current one, and returns that axis. `quantity` and
`unit` go into its labels.

**Weights.** `weights` has a weight for each case, or is `"area"` on a grid, whose cells end halfway
to their neighbours or at the pole. In a mean, a weight of 2 counts as two cases, and one of 0 or
NaN leaves its case out. Tests of calibration and their bands take the cases to be worth
(Σw)² / Σw² equal ones. `kendall_test`, `christoffersen_test`, `permuted_scores` and
`flood_frequency` have no theory for unequal weights, and refuse them. `fan` averages nothing, and
takes none.

**Labelled arrays.** `dim` names the dimensions to reduce over, by default all; if any are left, the
result is a `ByLabel`. `time` and `by` then take the name of a coordinate, or a DataArray. Time
defaults to the dimension of starts, or else to that of valid times. Random draws, as for the PIT,
do not depend on the chunks, but are not those of plain arrays.

**Memory.** Dask arrays are read chunk by chunk, once. What stays in memory until the end is:

- Only sums, for rankings, intervals and tests between forecasts, coverage, spread, rank histograms,
  binned reliability, tables of outcomes, `decompose_interval_score`, `fractions_skill_score`, and
  `murphy_diagram` with `at`.
- Sums for each distinct probability, of which an ensemble has few, for `roc_curve`, isotonic
  reliability, `decompose_brier` and `decompose_score`.
- The forecasts, for `decompose_isotonic` and `permuted_scores`.
- A few numbers for each case, for all others.
"""

from scorefit.runtime.lazy import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
