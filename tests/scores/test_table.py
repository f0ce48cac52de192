import inspect

import pytest

import scorefit as sf
from experiments import score_table


@pytest.mark.slow
def test_the_table_in_the_docs_is_what_the_code_does():
    # Tracing every pair takes a minute, so this checks one row of each kind.
    rows = {"Normal", "Poisson", "Ensemble", "Transformed", "MultivariateNormal", "Censored(GEV)"}
    written = score_table.PAGE.read_text("utf-8").splitlines()
    assert set(score_table.page(rows).splitlines()) <= set(written)
    assert all(any(f"| `{name}` |" in x for x in written) for name in score_table.forecasts())


def test_the_table_has_every_kind_of_forecast():
    kinds = {name for name in sf.__all__ if hasattr(getattr(sf, name), "event_ndim")}
    listed = {name.partition("(")[0] for name in score_table.forecasts()}
    assert kinds - listed == {"Distribution", "Forecast"}


def test_every_score_takes_forecast_and_y_and_then_only_keywords():
    for name in sf.scores.__all__:
        parameters = inspect.signature(getattr(sf, name)).parameters
        if "y" in parameters and name[0].islower():
            positional = [k for k, p in parameters.items() if p.kind < p.KEYWORD_ONLY]
            assert positional == ["forecast", "y"], name
