import pytest
import typer

from scorefit.cli import app


def commands(command, path=()):
    yield path, command
    for name, part in getattr(command, "commands", {}).items():
        yield from commands(part, (*path, name))


COMMANDS = {" ".join(path): command for path, command in commands(typer.main.get_command(app))}


@pytest.mark.parametrize(
    ("command", "spellings"),
    [
        ("verify", ["--group-by", "--group"]),
        ("fit emos", ["--exchangeable", "--groups"]),
        ("fit bma", ["--exchangeable", "--groups"]),
        ("fit watershed", ["--train", "--period"]),
        ("fit regional", ["--train", "--period"]),
        ("fit regional", ["--steps", "--max-steps"]),
        ("fit floods", ["--return-periods", "--periods"]),
        ("hindcast", ["--ensemble", "--members"]),
    ],
)
def test_two_spellings_are_one_option_and_the_clearer_is_shown_first(cli, command, spellings):
    assert spellings in [option.opts for option in COMMANDS[command].params]
    assert ", ".join(spellings) in cli(*command.split(), "--help").out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_a_terminal(cli, command):
    shown = cli(*command.split(), "--help")
    assert shown.status == 0
    assert [line for line in shown.out.splitlines() if len(line) > 80] == []
