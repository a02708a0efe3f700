"""The code in the README and the manual runs."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.files import copy_example

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def jaxproj(*arguments, cwd):
    subprocess.run([sys.executable, "-m", "jaxproj", *arguments], cwd=cwd, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual(page, tmp_path):
    """Python blocks run as one program; lines of `sh` blocks that start with jaxproj run beside the examples."""
    shutil.copytree(copy_example("groundfish", tmp_path), tmp_path / "demo")
    subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, check=True)
    for line in re.findall(r"^jaxproj (.*)", "".join(blocks(page, "sh")).replace("\\\n", " "), re.MULTILINE):
        jaxproj(*shlex.split(line, comments=True), cwd=tmp_path)
    for text in blocks(page, "toml"):
        (tmp_path / "scenario.toml").write_text(text)
        jaxproj("run", "scenario.toml", "--out", "from-toml", cwd=tmp_path)
