import re
import signal
import threading
from concurrent.futures import CancelledError, Future
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.errors import InputError, InputWarning, warn
from jaxproj.provenance import recording
from jaxproj.runtime import jobs, programs, progress
from jaxproj.runtime.jobs import cached_property, exclusive, run_overlapped, wait_for


@pytest.fixture(autouse=True)
def in_a_command(monkeypatch):
    monkeypatch.setattr(jobs, "_may_overlap", True)


def test_a_job_that_waits_lets_the_next_run_and_keeps_its_place():
    program, events = Future(), []

    def waits():
        events.append("started")
        events.append(wait_for(program))
        warn("first")
        return "a"

    def runs():
        warn("second")
        program.set_result("resumed")
        events.append("ran")
        return "b"

    with pytest.warns(InputWarning) as caught, recording() as record:
        assert run_overlapped([waits, runs], "jobs") == ["a", "b"]
    assert events == ["started", "ran", "resumed"]
    assert [str(warning.message) for warning in caught] == record.warnings == ["first", "second"]


def test_jobs_that_start_first_keep_their_place_among_the_results():
    started = []
    work = [lambda index=index: started.append(index) or index for index in range(40)]
    assert run_overlapped(work, "jobs", first=[30, 2]) == list(range(40))
    assert started == [30, 2, 0, 1, *range(3, 30), *range(31, 40)]


def test_the_earliest_jobs_error_is_raised_with_its_warnings_and_later_jobs_never_start():
    started = []

    def fails(name):
        started.append(name)
        warn(f"clue {name}")
        raise InputError(f"bad {name}")

    with pytest.warns(InputWarning) as caught, pytest.raises(InputError, match="bad a"):
        run_overlapped([lambda name=name: fails(name) for name in "abc"], "jobs", first=[1])
    assert started == ["b", "a"]
    assert [str(warning.message) for warning in caught] == ["clue a"]


def test_outside_a_command_they_run_in_the_callers_thread():
    def runs_here():
        return run_overlapped([threading.get_ident] * 2, "jobs") == [threading.get_ident()] * 2

    assert not runs_here()
    jobs.allow_overlap(False)
    assert runs_here()


def test_the_parts_of_a_job_take_turns_with_each_other_and_with_other_jobs():
    first, second = Future(), Future()

    def last_part():
        first.set_result("a")
        return wait_for(second)

    def in_parts():
        with jobs.exclusive("key"):
            return run_overlapped([lambda: wait_for(first), last_part, within_the_same_claim], "")

    def within_the_same_claim():
        with jobs.exclusive("key"):
            return "c"

    assert run_overlapped([in_parts, lambda: second.set_result("b")], "jobs") == [["a", "b", "c"], None]


def test_a_cached_property_is_computed_once_while_other_jobs_wait():
    program, calls = Future(), []

    class Grid:
        @cached_property
        def points(self):
            calls.append(self)
            return wait_for(program)

    shared, other = Grid(), Grid()
    work = [lambda: shared.points, lambda: shared.points, lambda: other.points, lambda: program.set_result(7)]
    assert run_overlapped(work, "jobs") == [7, 7, 7, None]
    assert calls == [shared, other]


def test_no_module_uses_the_cached_property_that_holds_a_lock():
    use = re.compile(r"@functools\.cached_property|from functools import .*cached_property")
    assert [path for path in Path(jp.__file__).parent.rglob("*.py") if use.search(path.read_text("utf-8"))] == []


def test_two_entries_that_need_each_other_do_not_deadlock():
    program = Future()

    def build(name, needs):
        with exclusive(name):
            wait_for(program)
            with exclusive(needs), exclusive(name):
                return name

    work = [lambda: build("a", "b"), lambda: build("b", "a"), lambda: program.set_result(None)]
    assert run_overlapped(work, "jobs") == ["a", "b", None]


def test_jobs_that_need_one_program_compile_it_once(monkeypatch):
    monkeypatch.setattr(programs, "_store", programs._Store())
    compiled, compile_one = [], programs._Store._compile
    monkeypatch.setattr(programs._Store, "_compile", lambda *args: compiled.append(1) or compile_one(*args))
    stock = jp.Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    unfished, fished = run_overlapped([lambda f=f: jp.reference.equilibrium(stock, f).ssb for f in (0.0, 0.2)], "jobs")
    assert (unfished, fished) == pytest.approx((5.516656, 3.033245))
    assert compiled == [1]


def test_a_job_with_large_arrays_keeps_its_turn_while_its_program_compiles(monkeypatch):
    monkeypatch.setattr(programs, "_store", programs._Store())
    monkeypatch.setattr(programs, "_LARGE_ARGUMENTS", 1000)
    count = programs.compiled(lambda values, key: values.size)
    turns_given_up = []
    monkeypatch.setattr(jobs, "wait_for", lambda program: turns_given_up.append(1) or wait_for(program))
    for size in (1000, 10):
        assert count(np.ones(size), jax.random.key(0)) == size
        assert len(turns_given_up) == (size == 10)


def test_progress_shows_the_steps_of_the_running_job():
    steps = progress._thread.steps

    @progress.as_job("a whole job")
    def shown():
        with progress.doing("solving"):
            return progress._sentence(progress._named(steps))

    assert run_overlapped([shown, shown], "jobs") == ["jobs (1 of 2): solving", "jobs (2 of 2): solving"]


def test_ctrl_c_returns_at_once_and_ends_the_jobs(request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore Ctrl-C
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    interrupted, ending, started = threading.Event(), Future(), []

    def busy():
        signal.raise_signal(signal.SIGINT)
        assert interrupted.wait(30)
        try:
            with exclusive("a program"):
                ending.set_result("went on")
        except CancelledError:
            ending.set_result("cancelled")

    with pytest.raises(KeyboardInterrupt):
        run_overlapped([busy, lambda: started.append("next")], "jobs")
    interrupted.set()
    assert (ending.result(30), started) == ("cancelled", [])
