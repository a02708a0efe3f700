import functools
import os
import sys
from pathlib import Path

import pytest

from jaxproj.report import helpers
from jaxproj.report.painting import Painting

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="helpers fork only on Linux")

OWN_ID = functools.partial(os.readlink, b"/proc/self")


@pytest.mark.parametrize(("can_fork", "cores", "count"), [(True, 3, 3), (False, 2, 1), (True, 1, 0)])
def test_each_helper_is_a_process_of_its_own(monkeypatch, can_fork, cores, count):
    monkeypatch.setattr(helpers, "_CAN_FORK", can_fork)
    monkeypatch.setattr(helpers, "cores", lambda: cores)
    with helpers.helping(["json"]):
        processes = {int(helper.run(OWN_ID)) for helper in helpers.ready}
        assert not any("jaxlib" in Path(f"/proc/{each}/maps").read_text() for each in processes)
    assert len(processes - {os.getpid()}) == count and not helpers.ready


@pytest.mark.parametrize("dying", [0, 1, 2])
def test_a_helper_that_dies_leaves_its_file_to_the_command_and_the_others_at_work(monkeypatch, dying):
    monkeypatch.setattr(helpers, "cores", lambda: 3)
    with helpers.helping(["json"]):
        assert helpers.ready[dying].run(functools.partial(os._exit, 1)) is None
        assert [helper.run(OWN_ID) is None for helper in helpers.ready] == [place == dying for place in range(3)]
        errands = [functools.partial(bytes, [number]) for number in range(6)]
        painting = Painting([], errands)
        assert list(map(painting.made_by, errands)) == [bytes([number]) for number in range(6)]
