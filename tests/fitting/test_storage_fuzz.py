import copy
import dataclasses
import json
import random

import pytest

import scorefit as sf
from scorefit import models
from scorefit.cli import main
from scorefit.fitting.saving import codec, inspection, storage
from tests.fitting import samples

ODD = [
    *(None, True, -1, 0, 7, 10**12, 10**400, 1e300, 1e-300, "", "text", [], [[1], 2], {}),
    *({"float": "nan"}, {"tuple": []}, {"tuple": [1, "a"]}, {"dict": [[1, 2]]}, {"code": "f"}),
    *({"activation": "relu"}, {"type": "Gamma"}, {"type": "Hymod"}, {"type": "FitResult"}),
    *({"class": name, "fields": {}} for name in ("EMOS", "Hymod", "Domain", "Model")),
    *("BMA", "Windows", "LocalResult"),
    {"array": [], "dtype": "float64", "shape": [0, 10**12]},
    {"array": [], "dtype": "float64", "shape": [0]},
    {"array": [1], "dtype": "float64", "shape": [10**6, 10**6]},
    {"array": [5, -9], "dtype": "int64", "shape": [2]},
    {"array": ["a"], "dtype": "str", "shape": [1]},
]


def places(node):
    """Every (container, key), but only the first value of an array."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if key == "array":
            yield from [(node[key], 0)] if node[key] else []
        elif isinstance(node[key], dict | list):
            yield from places(node[key])


def edited(kind, rng):
    """A sample with one edit and a checksum to match, and what the edit was."""
    document = json.loads(samples.path_of(kind).read_text())
    spots = list(places(document["result"]))
    # Most places lie within arrays, so fields would seldom be picked.
    fields = [
        (node["fields"], name) for node, key in spots if key == "fields" for name in node[key]
    ]
    node, key = rng.choice(rng.choice([spots, fields]))
    other, other_key = rng.choice(spots)
    new = copy.deepcopy(rng.choice([*ODD, *[other[other_key]] * 8, *["remove"] * 4]))
    note = f"{kind}: {key} = {node[key]!s:.60} became {new!s:.80}"
    if new == "remove":
        del node[key]
    else:
        node[key] = new
    return json.dumps({**document, "sha256": storage._checksum(document["result"])}), note


def use(kind, path, table):
    """Load and use a file. Only ValueError and TypeError, the plain errors, are let pass."""
    try:
        result = sf.load(path)
    except ValueError as error:
        assert path.name in str(error) and len(str(error)) < 600
        return False
    assert result.summary()
    try:
        samples.predict(kind, result)
    except (ValueError, TypeError):
        return True
    flags = (
        []
        if kind in ("regression", "neural", "smooths", "boosting", "watershed")
        else ["--members", "m*"]
    )
    flags += {"local": ["--by", "station"], "rolling": ["--by", "station", "--time", "day"]}.get(
        kind, []
    )
    if table is not None:
        assert main(["predict", str(path), str(table), "--exceed", "1", *flags]) in (0, 2)
        assert main(["verify", str(path), str(table), "--obs", "y", *flags]) in (0, 2)
    return True


@pytest.mark.parametrize("kind", samples.KINDS)
def test_damaged_bytes_are_refused_or_change_nothing(kind, tmp_path):
    rng, raw, path = random.Random(0), samples.path_of(kind).read_bytes(), tmp_path / "model.json"
    summary = sf.load(samples.path_of(kind)).summary()
    for _ in range(60):
        start = rng.randrange(len(raw))
        piece = rng.choice([b"", rng.randbytes(1), b"7", b"-", b"\0" * 9, raw[start // 2 : start]])
        path.write_bytes(raw[:start] + piece + raw[start + rng.choice([0, 1, 20, len(raw)]) :])
        try:
            assert sf.load(path).summary() == summary
        except ValueError as error:
            assert "model.json" in str(error)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Values such as 1e300 overflow.
@pytest.mark.parametrize("edits", [20, pytest.param(500, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("kind", samples.KINDS)
def test_an_edit_with_a_valid_checksum_gives_a_result_or_a_plain_error(kind, edits, tmp_path):
    rng, path, table = random.Random(0), tmp_path / "model.json", tmp_path / "new.csv"
    samples.NEW.to_csv(table, index=False)
    # The commands compile much for each kind of forecast, and these kinds share one.
    commands = edits > 20 or kind in ("local", "rolling")
    for _ in range(edits):
        text, note = edited(kind, rng)
        path.write_text(text)
        print(note)
        use(kind, path, table if commands else None)


@pytest.mark.parametrize("kind", ["glue", "posterior"])
@pytest.mark.parametrize("edit", ["remove", "rename"])
def test_runs_that_lack_a_parameter_of_their_model_are_refused(kind, edit, tmp_path):
    document = json.loads(samples.path_of(kind).read_text())
    values = document["result"]["fields"]["_values"]["dict"]
    _, last = values.pop()
    if edit == "rename":
        values.append(["another", last])
    document["sha256"] = storage._checksum(document["result"])
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="runs are not of the model's parameters"):
        sf.load(tmp_path / "model.json")


def test_a_setting_that_its_converter_refuses_is_refused(tmp_path):
    document = json.loads(samples.path_of("watershed").read_text())
    for node, key in list(places(document["result"])):
        if key == "bands":
            node[key] = {"tuple": []}
    document["sha256"] = storage._checksum(document["result"])
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged: bands must be one finite height"):
        sf.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    "model",
    [
        models.EMOS(lower=0, upper=9, groups=["a", "a", "b"]),
        models.BMA(groups=[1, 1, 2]),
        models.PrecipitationBMA(groups=["a", "b", "b"]),
        models.Regression("y ~ m1 | m2", lower=0, links={"scale": "identity"}),
        models.NeuralRegression(members="m1", predictors=["m2"], hidden=()),
        models.CemaNeige(models.GR4J(), bands=[0, 400], fixed="x2", bounds={"inertia": (0, 0.5)}),
        models.Probabilistic(models.Hymod(), lower=0, persistence=True, fixed="scale_slope"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_converted_settings_pass_the_check_of_a_loaded_file(model):
    saved = json.dumps(codec.encode(model))
    for part in inspection._objects(codec.decode(json.loads(saved))):
        inspection._check_fields(part)
        for field in dataclasses.fields(part):
            if field.metadata.get("static") and (convert := field.metadata.get("converter")):
                assert convert(getattr(part, field.name)) == getattr(part, field.name)
