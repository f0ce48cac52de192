"""Taillardat, Fougères, Naveau and de Fondeville (2023).

*Evaluating probabilistic forecasts of extremes using continuous ranked probability score
distributions*, International Journal of Forecasting 39(3). All data are simulated from the paper's
benchmark: the observation is exponential, with a rate Δ that is gamma with mean 1 and variance
γ = ¼. The ideal forecast knows Δ, and climatology does not. A λ-informed forecast mixes the two,
with weight λ on the ideal one. An extremist stretches the ideal one by ν, and is not calibrated.
"""

SCRIPTS: tuple[str, ...] = ("mean_scores", "score_distributions", "index")
