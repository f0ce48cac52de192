import shlex
from pathlib import Path

import pytest

import scorefit as sf
from tests.fitting import samples

FILES = {
    "t.csv": "rain,fc1,fc2,dry\n1,2,3,\n2,3,5,\n",
    "empty.csv": "",
    "text.csv": "rain,fc1,fc2\n1,2,3\n2,trace,5\n",
    "basin.csv": "date,precip,pet,discharge\n2001-01-01,1,1,1\n2001-01-02,0,1,1\n",
    "gap.csv": "precip,pet,discharge\n1,1,1\n,1,1\n",
    "negative.csv": "precip,pet,discharge\n1,1,1\n1,-2,1\n",
    "skip.csv": "date,precip,pet,discharge\n2001-01-01,1,1,1\n2001-01-03,0,1,1\n",
    "model.json": "{}",
    "dates.csv": "date,precip,pet,discharge\n01/02/2003,1,1,1\n02/02/2003,0,1,1\n",
    "code.csv": "rain,fc1\n-999,2\n-870,3\n",
}
EMOS = "fit emos t.csv --obs rain --members fc*"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit emos t.csv --obs rian --members fc*", "no column 'rian'; did you mean 'rain'?"),
        ("fit bma t.csv --obs rain --members fc1,fc22", "did you mean 'fc2'?"),
        ("fit emos t.csv --obs rain --members ens*", "matches 'ens*'"),
        ("fit emos t.csv --obs rain --members rain,fc1", "both the observations and a member"),
        ("fit emos t.csv --obs dry --members fc*", "'dry' of t.csv has no observations"),
        ("fit emos t.csv --obs rain", "--members"),
        ("fit emos empty.csv --obs rain --members fc*", "empty.csv is empty"),
        ("fit emos text.csv --obs rain --members fc*", "line 3, column 'fc1': 'trace'"),
        ("fit emos absent.csv --obs rain --members fc*", "absent.csv: no such file"),
        ("fit emos . --obs rain --members fc*", "directory"),
        (f"{EMOS} --family cauchy", "'cauchy' is not one of normal, logistic"),
        (f"{EMOS} --score best", "'best' is not one of crps"),
        (f"{EMOS} --truncated", "needs --lower or --upper"),
        (f"{EMOS} --lower 5 --upper 1", "lower"),
        (f"{EMOS} --out ./t.csv", "would overwrite the input"),
        (f"{EMOS} --out link.csv", "would overwrite the input"),
        (f"{EMOS} --out absent/model.json", "there is no folder absent"),
        (f"{EMOS} --out .", "is a folder"),
        (f"{EMOS} --window 30", "--window needs --lead"),
        (f"{EMOS} --lead 2", "needs --window"),
        (f"{EMOS} --window 30 --lead 2", "--window needs --time"),
        (f"{EMOS} --min-cases 5", "needs --by or --window"),
        (f"{EMOS} --by site", "no column 'site'"),
        (f"{EMOS} --weights dry", "line 2, column 'dry': the empty cell is not a weight"),
        (f"{EMOS} --score quantile", "needs --score-option level="),
        (f"{EMOS} --score interval --score-option level=0.5", "it takes alpha"),
        (f"{EMOS} --score quantile --score-option 0.5", "NAME=VALUE"),
        (f"{EMOS} --score-option alpha=0.5", "it takes no option"),
        (f"{EMOS} --exchangeable ec*", "'ec*' picks none"),
        (f"{EMOS} --groups ec*", "'ec*' picks none"),
        (f"{EMOS} --transform cube", "sqrt, cbrt, log or boxcox"),
        ("fit regression t.csv --formula rain~fc3", "no column 'fc3'"),
        ("fit regression t.csv --formula ~fc1", "must name the observations"),
        ("fit regression text.csv --formula rain~fc1", "line 3, column 'fc1': 'trace'"),
        ("fit regression t.csv --formula rain~fc1 --chunks lat=2", "does not apply to a table"),
        ("fit neural t.csv --obs rain --members fc* --embedding 2", "needs --station"),
        ("verify t.csv --obs rain --members fc* --threshold 0", "need --report"),
        ("fit watershed basin.csv --transform cube", "sqrt, cbrt, log or boxcox"),
        ("predict model.json t.csv --coupling schaake", "go together"),
        ("predict model.json t.csv --exceed high", "--exceed takes numbers"),
        ("fit watershed dates.csv", "give the order with --dates"),
        ("fit watershed dates.csv --dates mdy", "is not the day after"),
        ("fit emos code.csv --obs rain --members fc1", "--keep-codes"),
        (f"{EMOS} --decimal x", "--decimal"),
        (f"{EMOS} --separator two", "one character"),
        (f"{EMOS} --encoding klingon", "not a known encoding"),
        (f"{EMOS} --header-line 9", "line 9 is empty"),
        (f"{EMOS} --member-column fc1", "--value-column"),
        ("fit emos t.csv --obs RAIN --members Rain,fc1", "both the observations and a member"),
        ("fit watershed t.csv --obs rain", "no column 'precip'"),
        ("fit watershed basin.csv --warmup 2", "shorter --warmup"),
        ("fit watershed basin.csv --warmup -1", "--warmup"),
        ("fit watershed basin.csv --obs precip", "both the observations and an input"),
        ("fit watershed gap.csv", "line 3, column 'precip': the empty cell"),
        ("fit watershed negative.csv", "line 3, column 'pet': '-2'"),
        ("fit watershed skip.csv", "line 3, column 'date'"),
        ("predict model.json t.csv --out model.json", "would overwrite the input"),
        ("predict model.json t.csv --quantiles 5,95", "between 0 and 1"),
        ("predict absent.json t.csv", "absent.json"),
        ("verify model.json t.csv", "model.json"),
        ("verify t.csv model.json", "t.csv"),
    ],
)
def test_a_mistake_gives_one_message_and_changes_no_file(
    cli, tmp_path, monkeypatch, command, message
):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("link.csv").hardlink_to("t.csv")
    assert message in cli(*shlex.split(command)).mistake()
    after = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert after == FILES | {"link.csv": FILES["t.csv"]}


@pytest.mark.parametrize("command", ["predict", "verify"])
@pytest.mark.parametrize(
    ("kind", "holds"),
    [("local", "a batch of fits")],
)
def test_a_result_that_only_python_can_run_is_named(cli, tmp_path, command, kind, holds):
    result = sf.load(samples.path_of(kind))
    (result.fits if kind == "local" else result).save(tmp_path / "saved.json")
    samples.NEW.to_csv(tmp_path / "new.csv", index=False)
    message = cli(command, tmp_path / "saved.json", tmp_path / "new.csv").mistake()
    assert f"saved.json holds {holds}" in message
