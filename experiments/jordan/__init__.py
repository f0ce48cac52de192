"""Jordan, Krüger and Lerch (2019).

*Evaluating probabilistic forecasts with scoringRules*, Journal of Statistical Software. The printed
figures are from its version of May 2023. The Innsbruck data are from the R package crch (Messner,
Mayr and Zeileis). The GDP data are the Federal Reserve Bank of Philadelphia's, from scoringRules.
"""

SCRIPTS: tuple[str, ...] = ("convergence", "innsbruck", "gdp", "estimation", "multivariate")
