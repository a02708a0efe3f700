import threading
from concurrent.futures import Future

import pytest

from jaxproj.errors import InputError, InputWarning, warn
from jaxproj.provenance import recording
from jaxproj.runtime.turns import in_turns, when_ready


def test_a_job_that_waits_lets_the_next_run_and_warns_once_in_its_place():
    program, finished = Future(), []

    def waits():
        warn("first")
        finished.append(when_ready(program))
        return "a"

    def runs():
        warn("second")
        finished.append("b")
        threading.Timer(0.05, program.set_result, ["a"]).start()
        return "b"

    with pytest.warns(InputWarning) as given, recording() as record:
        assert in_turns([waits, runs], "jobs") == ["a", "b"]
    assert finished == ["b", "a"]
    assert [str(each.message) for each in given] == record.warnings == ["first", "second"]


def test_a_failing_job_still_gives_its_warnings():
    def fails():
        warn("a clue")
        raise InputError("bad")

    with pytest.warns(InputWarning, match="a clue"), pytest.raises(InputError, match="bad"):
        in_turns([fails], "jobs")


def test_jobs_that_start_first_keep_their_place_among_the_results():
    started = []
    jobs = [lambda name=name: started.append(name) or name for name in "abc"]
    assert (in_turns(jobs, "jobs", first=[2]), started) == (["a", "b", "c"], ["c", "a", "b"])
