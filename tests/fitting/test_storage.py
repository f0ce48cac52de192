import collections
import importlib
import json
import os
import pkgutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.fitting import codec, storage

SAMPLE = Path(__file__).parent / "saved" / "version1_emos.json"
MEMBERS = np.array([[0.5, 1.0, 3.0], [4.0, 2.0, 2.5]])


def test_a_file_of_version_1_opens_whole():
    result = sf.load(SAMPLE)
    a, b, c, d = (result.params[name] for name in "abcd")
    forecast = result.predict(MEMBERS)
    assert (result.cases, result.score, result.converged) == (300, "crps", True)
    assert result.metadata == {"data": "simulated"}
    assert isinstance(forecast.base, sf.Logistic) and forecast.lower == 0
    assert_allclose(forecast.base.loc, a + b * MEMBERS.mean(1))
    assert_allclose(forecast.base.scale, np.exp(c) * MEMBERS.std(1, ddof=1) ** d)


def test_saving_keeps_every_digit(tmp_path):
    result = sf.load(SAMPLE).with_metadata(odd=(np.nan, -np.inf, "é"), table={1: np.array(["a"])})
    sf.save(result, tmp_path / "model.json")
    again = sf.load(tmp_path / "model.json")
    assert (again.params, again.loss) == (result.params, result.loss)
    np.testing.assert_equal(again.metadata, result.metadata)
    assert_array_equal(again.predict(MEMBERS).base.scale, result.predict(MEMBERS).base.scale)


def test_code_in_a_model_comes_from_the_caller_and_never_from_the_file(tmp_path):
    class Scaled(eqx.Module):
        factor: jax.Array
        transform: object

        def __call__(self, x):
            return self.factor * self.transform(x)

    model, x = Scaled(np.ones(()), lambda x: x**2), np.arange(5.0)
    sf.fit(model, x, 3 * x**2, score=sf.squared_error).save(tmp_path / "model.json")
    with pytest.raises(ValueError, match="like="):
        sf.load(tmp_path / "model.json")
    assert_allclose(sf.load(tmp_path / "model.json", like=model).predict(x), 3 * x**2)


def with_class(name):
    document = json.loads(SAMPLE.read_text().replace('"EMOS"', f'"{name}"'))
    return json.dumps({**document, "sha256": storage._checksum(document["result"])})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "", "is empty"),
        (lambda: "[1, 2]", "not a saved scorefit model"),
        (lambda: "[" * 100_000, "nested too deeply"),
        (lambda: SAMPLE.read_text()[:400], "cut short"),
        (lambda: SAMPLE.read_text().replace('"version": 1', '"version": 9'), "version 9.*upgrade"),
        (lambda: SAMPLE.read_text().replace("300", "301"), "checksum"),
        (lambda: with_class("subprocess:Popen"), "does not know"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text())
    with pytest.raises(ValueError, match=message):
        sf.load(tmp_path / "model.json")


def test_a_file_that_an_editor_has_reformatted_still_opens(tmp_path):
    text = json.dumps(json.loads(SAMPLE.read_text()), indent=2, sort_keys=True)
    (tmp_path / "model.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert sf.load(tmp_path / "model.json").params == sf.load(SAMPLE).params


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.json"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"model\.json: No space"):
        sf.load(SAMPLE).save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_no_two_of_our_classes_share_the_name_that_a_file_knows_them_by():
    for module in pkgutil.walk_packages(sf.models.__path__, "scorefit.models."):
        importlib.import_module(module.name)
    classes = {*codec._descendants(codec.Storable), *codec._descendants(eqx.Module)}
    places = {(cls.__name__, cls.__module__) for cls in classes if codec._is_ours(cls)}
    counts = collections.Counter(name for name, _ in places)
    assert "RollingResult" in counts and [name for name in counts if counts[name] > 1] == []
