def test_every_model_of_the_demo_improves_on_held_out_data(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    outcome = cli("demo")
    assert outcome.status == 0
    assert "Warning" not in outcome.err
    assert "Simulated" in outcome.out
    rows = {line.split()[0]: line.split() for line in outcome.out.splitlines() if line}
    for model in ("EMOS", "BMA", "Hymod"):
        before, after = map(float, rows[model][-2:])
        assert 0 < after < 0.9 * before
    assert f">{rows['EMOS'][-1][:3]}" in (tmp_path / "scorefit-demo.html").read_text("utf-8")
