"""Jordan, Krüger and Lerch (2019).

Evaluating probabilistic forecasts with scoringRules.
"""

SCRIPTS: tuple[str, ...] = ()
