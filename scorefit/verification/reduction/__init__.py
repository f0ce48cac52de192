"""One route from cases to results, for plain, labelled and Dask arrays.

A statistic has two halves. `count` writes what a block of cases adds into a `Tally`, and `summary`
makes the result from the `Totals` of all blocks. `reduced` runs both.
"""
