"""Bessac and Naveau (2021).

*Forecast score distributions with imperfect observations*, Advances in Statistical Climatology,
Meteorology and Oceanography 7(2). The *plain* score takes the observation as exact, the *corrected*
one averages over the true values that could lie behind it, and the *ideal* one uses the true value.
The wind data are Bessac's, from NOAA's Automated Surface Observing System; all others are
simulated.
"""

SCRIPTS: tuple[str, ...] = ("gaussian", "gamma", "power", "wind", "distances")
