"""What the command line says when a command raises or warns."""

import io
import itertools
import warnings
from types import SimpleNamespace

import pytest
from commands import call, call_json

from distimator.cli import progress_bar
from distimator.cli.commands import analyze, run
from distimator.cli.output import Output
from distimator.core import InputError


@pytest.fixture
def failing(monkeypatch):
    def call_with(error, *arguments):
        def execute(options):
            raise error

        monkeypatch.setattr(run, "execute", execute)
        return call("run", "--simulate", *arguments)

    return call_with


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (InputError("the cause"), 2),
        (FileNotFoundError("the cause"), 2),
        (TimeoutError("the cause"), 1),
        (RuntimeError("the cause"), 1),
    ],
)
def test_a_foreseen_error_is_one_line(failing, error, code):
    done = failing(error)
    assert (done.code, done.out, done.err) == (code, "", "distimator: error: the cause\n")


@pytest.mark.parametrize("kind", [ValueError, KeyError, RecursionError, MemoryError])
def test_any_other_error_is_not_blamed_on_the_input_and_has_a_traceback(failing, kind):
    done = failing(kind("the cause"))
    assert (done.code, done.err.count("\n")) == (1, 1)
    for said in (f"unexpected {kind.__name__}", "the cause", "--traceback"):
        assert said in done.err
    assert "in execute\n    raise error" in failing(kind(), "--traceback").err


def test_an_argument_in_an_error_becomes_the_commands_flag(failing):
    message = "set `from_now`, `duration_s`, `notes`, `resume=True` or `pair_by='time'`, not `zzz`"
    assert failing(InputError(message)).err.endswith(
        "set --from-now, --duration, --note, --resume or --pair-by time, not `zzz`\n"
    )


def test_an_argument_in_a_warning_becomes_the_commands_flag(monkeypatch):
    def execute(options):
        warnings.warn("give `sheet`\x1b", stacklevel=1)
        data = {"files": ["`sheet`"], "warnings": [{"message": "give `target='psi+'`"}]}
        return Output(text="WARNING ignored_data: give `bit_order`", data=data)

    monkeypatch.setattr(analyze, "execute", execute)
    done = call("analyze")
    assert done.out == "WARNING ignored_data: give --bit-order\n"
    assert done.err == "distimator: warning: give --sheet\\x1b\n"
    assert call_json("analyze") == {
        "files": ["`sheet`"],
        "warnings": [{"message": "give --target psi+"}],
    }


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("step_s", [0, 1.5])
def test_only_long_work_shows_its_progress(monkeypatch, terminal, step_s):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(
        progress_bar, "time", SimpleNamespace(monotonic=itertools.count(0, step_s).__next__)
    )
    with progress_bar.progress_bar("files", 4000) as advance:
        for _ in range(2):
            advance(1000)
    shown = screen.getvalue()
    assert ("2,000 of 4,000 files" in shown) if step_s else shown == ""
    assert terminal or "\x1b" not in shown
