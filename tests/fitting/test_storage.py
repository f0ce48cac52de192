import collections
import importlib
import json
import os
import pkgutil
import re
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.fitting.saving import codec, storage
from tests.fitting import samples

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


@pytest.mark.parametrize("kind", samples.KINDS + samples.SLOW)
def test_every_kind_of_version_1_predicts_what_it_did_when_it_was_saved(kind):
    forecast = samples.predict(kind, sf.load(samples.path_of(kind)))
    expected = json.loads(samples.EXPECTED.read_text())[kind]
    assert_allclose(samples.moments(forecast), expected, rtol=1e-8, equal_nan=False)


def test_saving_keeps_every_digit(tmp_path):
    result = sf.load(SAMPLE).with_metadata(odd=(np.nan, -np.inf, "é"), table={1: np.array(["a"])})
    result.save(tmp_path / "model.json")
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


def signed(old, new, kind="emos"):
    document = json.loads(re.sub(old, new, samples.path_of(kind).read_text(), count=1))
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
        (lambda: signed("EMOS", "subprocess:Popen"), "does not know"),
        (lambda: "date,rain\n", "not a JSON object"),
        (lambda: signed('"simulated"', "[" * 200 + "]" * 200), "nested too deeply"),
        (lambda: signed(r'"shape": \[\]', '"shape": [99999, 99999]'), "shape it claims"),
        (lambda: signed('"lower": 0.0', '"lower": "0"'), "EMOS.lower cannot be this str"),
        (lambda: signed('"cases": 300, ', ""), "lacks its field 'cases'"),
        (lambda: signed('"common"', '"wide"', "bma"), "spread must be one of"),
        (lambda: signed(r'(?<="pooled_number": )\d', "9", "local"), "a fit that it lacks"),
        (lambda: signed('"refine": {.*?}', '"refine": 1e9', "glue"), "refine is above"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text())
    with pytest.raises(ValueError, match=message):
        sf.load(tmp_path / "model.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "model.json", "wb") as file:
        file.truncate(storage.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 1 GiB"):
        sf.load(tmp_path / "model.json")
    (tmp_path / "model.json").unlink()


def test_what_is_too_deep_to_load_is_not_saved(tmp_path):
    result = sf.load(SAMPLE).with_metadata(deep=json.loads("[" * 200 + "]" * 200))
    with pytest.raises(ValueError, match="nested too deeply"):
        result.save(tmp_path / "model.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_file_that_an_editor_has_reformatted_still_opens(tmp_path, encoding, mark):
    sf.load(SAMPLE).with_metadata(site="Zürich").save(tmp_path / "model.json")
    document = json.loads((tmp_path / "model.json").read_text())
    text = json.dumps(document, indent=2, sort_keys=True, ensure_ascii=False)
    (tmp_path / "model.json").write_text(mark + text, encoding=encoding, newline="\r\n")
    assert sf.load(tmp_path / "model.json").params == sf.load(SAMPLE).params


@pytest.mark.parametrize("step", [(Path, "write_bytes"), (os, "fsync"), (os, "replace")])
@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(28, "No space left on device"), r"model\.json: No space"),
        (KeyboardInterrupt(), None),
    ],
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, step, error, message):
    def fail(first, *_):
        if isinstance(first, Path):
            first.write_text("half")
        raise error

    path = tmp_path / "model.json"
    path.write_text("earlier")
    monkeypatch.setattr(*step, fail)
    with pytest.raises(type(error), match=message):
        sf.load(SAMPLE).save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_no_two_of_our_classes_share_the_name_that_a_file_knows_them_by():
    for module in pkgutil.walk_packages(sf.models.__path__, "scorefit.models."):
        importlib.import_module(module.name)
    classes = {*codec._descendants(codec.Storable), *codec._descendants(eqx.Module)}
    places = {(cls.__name__, cls.__module__) for cls in classes if codec.is_ours(cls)}
    counts = collections.Counter(name for name, _ in places)
    assert "RollingResult" in counts and [name for name in counts if counts[name] > 1] == []
