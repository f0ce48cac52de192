"""Laio and Tamea (2007).

*Verification tools for probabilistic forecasts of continuous hydrological variables.* The paper's
hourly flows of the Tanaro are not public, so we apply its methods to ten years of daily flows of
the Leaf River (data of Vrugt, CC0), with forecasts of the same four kinds, fitted to the 3,000 days
before:

- **ensemble**: eight watershed models, each corrected by its error at the last known flow;
- **best**: the one of them with the least absolute error in training;
- **probabilistic**: a log-logistic distribution around the ensemble, by EMOS;
- **median**: the median of that.

The watershed models ran on observed rain, so the lead time is the age of the last known flow.
"""

SCRIPTS: tuple[str, ...] = ("probability_plots", "cost_curves")
