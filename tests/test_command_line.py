import sys
from importlib.metadata import version

import pytest

from daq.cli.app import main


@pytest.fixture
def oxydaq(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["oxydaq", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["frob"], "frob"),
        (["run"], "--config"),
        (["report"], "KIND"),
        (["report", "nope", "last"], "clean-water"),
        (["fit", "a.csv", "--nope"], "--nope"),
        (["fit", "a.csv", "--c-inf"], "--c-inf"),
    ],
)
def test_a_bad_argument_gets_two_lines_and_status_2(oxydaq, arguments, named):
    status, out, error = oxydaq(*arguments)
    assert (status, out, len(error.splitlines())) == (2, "", 2)
    assert named in error


def test_no_command_lists_the_commands(oxydaq):
    _, out, error = oxydaq()
    assert "\n  replay " in out + error


def test_version(oxydaq):
    assert oxydaq("--version") == (0, f"oxydaq {version('oxydaq')}\n", "")
