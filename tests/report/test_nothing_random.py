"""A job with one future shows no probabilities or percentiles."""

import re

import pytest

import jaxproj as jp

JOBS = {
    "status": lambda: jp.grid.status(jp.example_path("bluefin") / "Report.sso.gz"),
    "spm": lambda: jp.spm.run(jp.example_path("groundfish"), mean_recruitment=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_the_page_says_so_and_shows_neither(job, tmp_path):
    jp.write(JOBS[job](), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    text = re.sub("<[^>]*>", " ", page.partition("<summary>Provenance")[0])
    assert "Nothing is random" in text
    assert re.findall(r".{0,30}(?:[Pp]robabilit|[Pp]ercentile(?!s\.out)).{0,30}", text) == []
