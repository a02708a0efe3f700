"""The manual's pages of keys, names and columns cover all that the package has, and are up to date."""

import json
import re
import subprocess
import sys
import tomllib

import pydantic
import pytest

import jaxproj as jp
from jaxproj.study.schema import ScenarioFile
from scripts.manual import DOCS, REFERENCE, ROOT, api, keys, running
from tests import interface
from tests.documented import columns_by_file, undocumented

MODELS = list(dict.fromkeys(keys.models_in(ScenarioFile)))
ANALYSES = """
years = 4
replicates = 100
stock.source = "{source}"
recruitment.usual.type = "resample"
thresholds.low = {{ value = 110 }}
thresholds.high = {{ quantity = "f", value = 0.2, above = true }}
scenarios.only.harvest = [{{ rule = "f", f = 0.1 }}]
matrix.controls.f = [0.1, 0.3]
rebuild = {{ probabilities = [0.5], control = "catch" }}
p_star = {{ year = 2026, probabilities = [0.4] }}
max_mean_yield = {{}}
max_median_yield = {{}}
"""


def test_the_generated_pages_are_up_to_date():
    pages = {"scenario-keys.md": keys.page()} | api.pages()
    stale = [path for path, text in pages.items() if (REFERENCE / path).read_text("utf-8") != text]
    assert not stale, "run python scripts/docs.py"
    assert {f"api/{path.name}" for path in (REFERENCE / "api").iterdir()} <= set(pages)


def test_every_scenario_key_and_word_is_listed():
    page = (REFERENCE / "scenario-keys.md").read_text("utf-8")
    rows = set(re.findall(r"^\| `(\w+)` \|(?: [^|]+ \|){4}$", page, re.MULTILINE))
    for path in interface.scenario_keys():
        key, _, word = path.rpartition(".")[2].partition("=")
        assert key in rows, path
        assert not word or re.search(rf'^\| `{key}` \| [^|]*`"?{word}"?`', page, re.MULTILINE), path


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_the_examples_of_a_table_and_of_its_keys_are_valid(model):
    if example := keys.Described.of(model.__doc__).example:
        model.model_validate(keys.value_of(example))
    for name, field in model.model_fields.items():
        if len(keys.tags(model).get(name, ())) != 1:
            value = keys.value_of(keys.described(model, name).example)
            pydantic.TypeAdapter(field.rebuild_annotation()).validate_python(value, strict=False)


def test_the_keys_show_their_real_defaults_and_bounds():
    page = (REFERENCE / "scenario-keys.md").read_text("utf-8")
    sloped, forty_ten = (page.partition(f"### `{rule}`")[2].partition("###")[0] for rule in ("sloped", "forty_ten"))
    assert "| `alpha` | number \u2265 0 and < 1 | `0.05` |" in sloped
    assert "| `alpha` | number \u2265 0 and < 1 | `0.25` |" in forty_ten
    assert "| `trigger` | number \u2265 0, or text | required |" in sloped
    for example in re.findall(r"```text\n(\[.*?)```", page, re.DOTALL):
        assert tomllib.loads(example)


@pytest.mark.parametrize("page", ["scenario-files.md", "advice.md", "multifan-cl.md"])
def test_the_fragments_of_scenario_files_are_valid(page):
    fragments = [
        x for x in running.blocks((DOCS / page).read_text("utf-8"), "text").values() if x.startswith(("[", "h"))
    ]
    assert fragments
    for given in map(tomllib.loads, fragments):
        tables = {"scenarios": {"one": given}} if "harvest" in given else given
        ScenarioFile.model_validate({"years": 5, "stock": {"source": "."}} | tables)


def test_every_public_name_has_an_entry():
    entries = re.findall(
        "^::: jaxproj.(.+)", "".join(x.read_text("utf-8") for x in REFERENCE.glob("api/*.md")), re.MULTILINE
    )
    names = interface.names()
    assert sorted(entries) == sorted(name for name in names if name.rpartition(".")[0] not in names)


@pytest.mark.slow
def test_the_built_manual_describes_every_public_name_and_member(tmp_path):
    pytest.importorskip("mkdocs", reason="the docs extra is not installed")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    pages = "".join(page.read_text("utf-8") for page in tmp_path.glob("reference/api/*.html"))
    anchors = set(re.findall(r'<h\d id="jaxproj\.([^"]+)"', pages))
    assert {name.partition("=")[0] for name in interface.names()} - anchors == set()


def test_every_file_that_a_report_names_is_described():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "jaxproj" / "report").glob("*.py"))
    described = {file for files in columns_by_file().values() for file in files}
    assert set(re.findall(r'"(\w+\.(?:csv|out))"', source)) - described == set()


def test_a_column_or_a_file_that_the_page_lacks_is_noticed(tmp_path):
    files = {"performance.csv": "scenario,probability: low,novel", "novel.csv": "year", "risk_by_year.csv": "year"}
    for name, header in files.items():
        (tmp_path / name).write_text(header)
    (tmp_path / ".jaxproj-files.json").write_text(json.dumps({"run": dict.fromkeys(files, "")}))
    assert undocumented(tmp_path) == {"run: performance.csv": ["novel"], "run: novel.csv": ["year"]}


@pytest.mark.slow
def test_the_columns_of_files_that_no_example_writes_are_described(tmp_path):
    """The tests of the examples, and of the manual's code, check all the other files."""
    groundfish, grid = jp.example_path("groundfish"), jp.example_path("tuna-grid")
    (tmp_path / "scenario.toml").write_text(ANALYSES.format(source=groundfish.as_posix()))
    jp.write(jp.scenario.run(tmp_path / "scenario.toml"), tmp_path / "analyses")
    jp.write(jp.reference.table(groundfish), tmp_path / "points")
    jp.write(jp.describe(grid / "grid", weights=grid / "weights.csv"), tmp_path / "grid")
    jp.write(jp.describe(jp.example_path("bsai")), tmp_path / "stocks")
    assert (tmp_path / "analyses" / "matrix.csv").exists()
    assert undocumented(tmp_path) == {}


def test_the_readme_takes_its_timings_from_the_page_on_performance():
    speed = (ROOT / "README.md").read_text("utf-8").partition("## Speed")[2].partition("\n## ")[0]
    performance = (DOCS / "performance.md").read_text("utf-8")
    rows = [line.strip("| ").split(" | ")[1:] for line in speed.splitlines() if re.search(r"\| [\d.]+ \|$", line)]
    sources = [line.strip("| ").split(" | ") for line in performance.splitlines()]
    assert rows
    assert [row for row in rows if not any(set(row) <= set(source) for source in sources)] == []
    for figure in re.findall(r"[\d.]+ (?:s|imports)\b", speed):
        assert figure in performance
