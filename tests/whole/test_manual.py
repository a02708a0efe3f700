"""The code in the README and the manual runs."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxproj.cli import app
from scripts.manual import DOCS, PAGES, ROOT, running
from tests.documented import undocumented
from tests.processes import WARM_START

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def words_and_numbers(text):
    """A page's text between its numbers, without the spaces and rules that align its tables; and those numbers."""
    pieces = re.split(r"(\d+(?:[,.]\d+)?)", re.sub("[ \u2500]+", " ", text))
    return pieces[::2], [float(piece.replace(",", "")) for piece in pieces[1::2]]


def command_in_this_process(folder, *arguments):
    """Pages that run the same job then trace it once. `test_package.py` gives commands processes of their own."""
    with contextlib.chdir(folder):
        done = CliRunner().invoke(app, arguments, prog_name="jaxproj", catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def program_in_a_new_process(folder, code):
    return running.run_program(folder, WARM_START + code)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'\]\((?!https?:)([^)# ]*)#?([^) ]*)(?: ".*?")?\)', page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.optimised
@each_page
def test_code_in_the_manual(page, tmp_path):
    """It runs, prints what the page shows, draws the page's figures, and writes only columns that are described."""
    text = page.read_text("utf-8")
    refreshed = running.run(text, tmp_path, command_in_this_process, program_in_a_new_process)
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (refreshed, text))
    assert words == shown_words, "run python scripts/docs.py --run"
    assert numbers == pytest.approx(shown_numbers, rel=1e-4), "run python scripts/docs.py --run"
    assert all((tmp_path / source).exists() for source in running.figures(text).values())
    assert undocumented(tmp_path) == {}


@pytest.mark.slow
@pytest.mark.release
def test_calling_from_r(tmp_path):
    rscript = os.environ.get("JAXPROJ_RSCRIPT")
    if rscript is None:
        rscript = shutil.which("Rscript")
        if not rscript or subprocess.run([rscript, "-e", "library(reticulate)"], capture_output=True).returncode:
            pytest.skip("no R with reticulate; set JAXPROJ_RSCRIPT")
    code = "".join(running.blocks((DOCS / "r.md").read_text("utf-8"), "r").values())
    checks = """
    stopifnot(advice$year == 2026:2027, advice$author_abc < advice$max_abc, advice$max_abc < advice$ofl)
    stopifnot(is.matrix(ssb), dim(ssb) == c(500, 20), is.data.frame(summary))
    stopifnot(all.equal(colMeans(ssb), subset(summary, quantity == "ssb")$mean, tolerance = 1e-12))
    stopifnot(all.equal(c(np$array(fixed$catch)), c(25, 25, 25, 20, 20), tolerance = 1e-9))
    """
    (tmp_path / "manual.R").write_text(code + checks, "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RETICULATE_PYTHON": sys.executable}
    subprocess.run([rscript, "manual.R"], cwd=tmp_path, env=environment, check=True)
