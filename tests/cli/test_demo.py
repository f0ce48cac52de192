import re

import pytest


@pytest.mark.exhaustive  # .ci/run has the demo from each kind of installation.
def test_the_demo_gains_on_held_out_data_with_auto_and_with_a_regional_model(
    cli, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    outcome = cli("demo")
    assert outcome.status == 0
    assert "Warning" not in outcome.err
    assert outcome.out.count("Simulated") == 2
    rows = re.findall(r"(?m)^  (\w+)\D.*? (\d+\.\d+) +\d+%$", outcome.out)
    crps = {name: float(score) for name, score in rows}
    assert 0 < crps["Auto"] < 0.9 * crps["EMOS"] < 0.81 * crps["raw"]
    assert 0 < crps["Regional"] < 0.8 * crps["GR4J"]
    assert f">{crps['Auto']:.3f}"[:4] in (tmp_path / "scorefit-demo.html").read_text("utf-8")
