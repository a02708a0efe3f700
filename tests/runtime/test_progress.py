import contextlib
import io
import sys
import time

import jax
import pytest

import jaxproj as jp
from jaxproj.runtime import programs, progress
from jaxproj.runtime.programs import compiled


class Stream(io.StringIO):
    is_terminal = False

    def isatty(self):
        return self.is_terminal


def wait_for(text, stream):
    for _ in range(2000):
        if text in stream.getvalue():
            return
        time.sleep(0.005)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_long_step_is_named_with_compiling(monkeypatch, is_terminal):
    stream, expected = Stream(), r"[red]a\x1b (2 of 2): compiling"
    stream.is_terminal = is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    slow_to_trace = compiled(lambda x: wait_for(expected, stream) or x)
    with jp.show_progress():
        for item in progress.track([0, 1], "[red]a\x1b"):
            if item:
                jax.block_until_ready(slow_to_trace(1.0))
    assert expected in stream.getvalue()
    assert ("\x1b[" in stream.getvalue()) == is_terminal


def test_nothing_is_said_of_a_quick_job_or_unless_asked(monkeypatch, capsys):
    with jp.show_progress(), progress.doing("quick"):
        pass
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    with progress.doing("unasked"):
        time.sleep(0.02)
    assert capsys.readouterr() == ("", "")


def test_a_program_that_is_running_is_not_said_to_be_compiling(monkeypatch):
    said, run = [], programs.Program.__call__

    def watched(program, arguments):
        said.append([step.description for step in progress._named(progress._thread.steps)])
        return run(program, arguments)

    monkeypatch.setattr(programs, "_store", programs._Store())
    monkeypatch.setattr(programs.Program, "__call__", watched)
    stock = jp.Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    with jp.show_progress():
        jp.reference.equilibrium(stock, 0.1)
        with progress.doing("projecting"):
            jp.reference.equilibrium(stock, 0.2)
    assert said == [["computing"], ["projecting"]]


@pytest.fixture
def watched(monkeypatch):
    """The first step of each stretch of work that the display times."""
    names = []

    @contextlib.contextmanager
    def doing(description, total=1, *, original=progress.doing):
        names.extend([] if progress._thread.steps else [description])
        with original(description, total) as step:
            yield step

    monkeypatch.setattr(progress, "doing", doing)
    monkeypatch.setattr(programs, "doing", doing)
    return names


def test_a_search_of_many_quick_calls_is_timed_as_one_job(watched):
    stock = jp.Stock(numbers=[100], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    rule, recruits = jp.harvest.ConstantF(0.1), jp.recruitment.Constant(20)
    with jp.show_progress():
        jp.tuning.tune(stock, rule, recruits, bounds={"f": (0, 1)}, years=2, replicates=1, starts=2, method="sqp")
    assert watched == ["tuning"]


def test_a_job_within_another_adds_no_step():
    steps = progress.as_job("inner")(lambda: [step.description for step in progress._thread.steps])
    assert steps() == ["inner"]
    with progress.doing("outer"):
        assert steps() == ["outer"]


def test_a_warning_from_within_a_job_names_the_users_line():
    with pytest.warns(jp.InputWarning, match="no elasticities") as caught:
        jp.sensitivity.derivatives(lambda x: 0 * x, x=1.0)
    assert [warning.filename for warning in caught] == [__file__]
