"""The notebooks run, and their stored outputs are those of today's code."""

import base64
import io
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output
from PIL import Image, ImageDraw

from scripts.run_notebooks import MOST_BYTES, NOTEBOOKS, ROOT, code_cells, differences, executed, fingerprint, tidied

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def remedy(path):
    return f"run `python scripts/run_notebooks.py {path.name.partition('_')[0]}`"


@every_notebook
def test_it_opens_with_its_title_and_then_the_common_first_cell(path):
    title, first = read(path).cells[:2]
    assert title.cell_type == "markdown" and re.match(r"# \S", title.source)
    assert first.source == read(NOTEBOOKS[0]).cells[1].source


@every_notebook
def test_it_asks_colab_for_a_gpu(path):
    assert read(path).metadata.accelerator == "GPU"


@every_notebook
def test_it_holds_the_outputs_of_its_own_code(path):
    notebook = read(path)
    cells = code_cells(notebook)
    assert notebook.metadata.get("jaxproj", {}).get("code") == fingerprint(notebook), remedy(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), remedy(path)
    outputs = [output for cell in cells for output in cell.outputs]
    assert any(output.get("text", "").startswith("Running on") for output in outputs)
    assert not [output for output in outputs if output.output_type == "error"]
    assert path.stat().st_size <= MOST_BYTES
    texts = [output.get("text") or output.data.get("text/html") or output.data["text/plain"] for output in outputs]
    assert not re.findall(r"(?<![\w<.)])/(?:\w[\w.-]*/){2,}", "".join(texts)), "a path of the machine that ran it"


@pytest.mark.slow
@pytest.mark.release
@every_notebook
def test_a_new_run_gives_the_stored_outputs(path):
    stored = read(path)
    new = executed(stored)
    assert "jaxproj" in stored.metadata, remedy(path)
    assert not (changed := list(differences(stored, new))), "\n".join([*changed, f"If that is right, {remedy(path)}"])


def showing(*outputs, tags=(), matplotlib="3"):
    cell = new_code_cell(outputs=tidied(list(outputs)), metadata={"tags": list(tags)})
    return new_notebook(cells=[cell], metadata={"jaxproj": {"matplotlib": matplotlib}})


def printed(text, name="stdout"):
    return new_output("stream", name=name, text=text)


def table(cell):
    return new_output("display_data", {"text/html": f"<td>{cell}</td>", "text/plain": "Result"})


def figure(height, width=300):
    image, file = Image.new("RGB", (width, 200), "white"), io.BytesIO()
    ImageDraw.Draw(image).line([(0, 100), (width, height)], "blue", width=2)
    image.save(file, "png")
    return new_output("display_data", {"image/png": base64.b64encode(file.getvalue()).decode()})


@pytest.mark.parametrize(
    ("stored", "new", "differs"),
    [
        (printed("ABC is 354,403, residual 1e-16"), printed("ABC is  354,410, residual -3e-15"), False),
        (printed("ABC is 31.2"), printed("ABC is 31.3"), True),
        (printed("rebuilt in 2032"), printed("rebuilt in 2033"), True),
        (printed("converged"), printed("NOT CONVERGED"), True),
        (printed("F 0.2"), printed("F nan"), True),
        (table(0.25), table(0.26), True),
        (table(0.25), printed("0.25"), True),
        (figure(50), figure(50), False),
        (figure(50), figure(54), True),
        (figure(50), figure(50, width=310), True),
    ],
)
def test_the_comparison_sees_what_a_reader_would(stored, new, differs):
    assert bool(list(differences(showing(stored), showing(new)))) == differs


def test_what_depends_on_the_machine_may_change_but_not_vanish():
    assert not list(differences(showing(figure(50)), showing(figure(90), matplotlib="4")))
    timing = showing(printed("0.5 s"), tags=["varies"])
    assert not list(differences(timing, showing(printed("0.9 s"))))
    assert list(differences(timing, showing()))


def test_outputs_are_stored_small_and_portable():
    warning = printed(f"[4 s] computing\n/tmp/ipykernel_7/123.py: {ROOT / 'a.dat'} is odd\n", "stderr")
    pieces = [printed("a"), printed("[2 s] compiling\n", "stderr"), printed("b\n"), warning, figure(50, width=1900)]
    words, warning, image = tidied(pieces)
    assert (words.text, warning.text) == ("ab\n", "<cell>: a.dat is odd\n")
    assert Image.open(io.BytesIO(base64.b64decode(image.data["image/png"]))).size == (950, 100)
