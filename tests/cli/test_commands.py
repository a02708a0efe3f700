import json

import pandas as pd
import pytest
import typer.main
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from tests.files import copy_example, set_values

COMMANDS = list(typer.main.get_command(app).commands)


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_an_example(command):
    assert "Example: jaxproj" in run(*command.split(), "--help").output


def test_examples_are_listed_and_never_overwrite(tmp_path):
    assert "groundfish" in run("example").output
    assert run("example", "groundfish", tmp_path).exit_code == run("example", "groundfish", tmp_path).exit_code == 0
    (tmp_path / "spm.dat").write_text("mine")
    assert run("example", "groundfish", tmp_path).exit_code == 1
    assert (tmp_path / "spm.dat").read_text() == "mine"
    assert "did you mean 'groundfish'" in run("example", "groundfsh", tmp_path).output


@pytest.mark.quick
def test_spm_is_repeatable_and_a_failure_leaves_earlier_results(tmp_path):
    folder, out = copy_example("groundfish", tmp_path), tmp_path / "out"
    result = run("spm", folder, "--out", out, "--seed", 1, "--no-cache")
    assert result.exit_code == 0
    assert "is not overfished" in result.output
    first = snapshot(out)
    record = json.loads(first["provenance.json"])
    assert (record["settings"]["seed"], len(record["inputs"]), record["versions"]["precision"]) == (1, 2, "float64")

    run("spm", folder, "--out", out, "--seed", 2, "--no-cache")
    other = pd.read_csv(out / "spm_detail.csv")
    run("spm", folder, "--out", out, "--seed", 1, "--no-cache")
    assert snapshot(out) == first
    assert not other.groupby("Sim").Rec.sum().isin(pd.read_csv(out / "spm_detail.csv").groupby("Sim").Rec.sum()).any()

    set_values(folder / "groundfish.dat", sexes=3)
    result = run("spm", folder, "--out", out, "--no-cache")
    assert result.exit_code == 1
    assert result.output.count("\n") == 1
    assert "groundfish.dat, line 6, number of sexes: expected a whole number from 1 to 2" in result.output
    assert snapshot(out) == first


def test_a_name_stays_text_everywhere(tmp_path):
    folder, name = copy_example("groundfish", tmp_path), r"=1+1,[red]<b>$\x$%s/../\x1b".replace(r"\x1b", "\x1b")
    (folder / "groundfish.dat").write_text(
        (folder / "groundfish.dat").read_text().replace("synthetic_groundfish", name)
    )
    result = run("spm", folder, "--out", tmp_path / "out", "--mean-recruitment", "--no-cache")
    assert "[red]<b>" in result.output
    assert "\x1b" not in result.output
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    for file in ("spm_detail.csv", "spm_summary.csv", "advice.csv"):
        assert set(pd.read_csv(tmp_path / "out" / file).iloc[:, 0]) == {f"'{name}"}


def test_refpoints_says_which_points_do_not_exist(tmp_path):
    result = run(
        "refpoints",
        jp.example_path("groundfish"),
        "--point",
        "F40%",
        "--point",
        "Fcrash",
        "--out",
        tmp_path,
        "--no-cache",
    )
    assert "Warning: Fcrash was not found" in result.output
    table = pd.read_csv(tmp_path / "reference_points.csv", index_col="point")
    assert table.spr["F40%"] == pytest.approx(0.4)
    assert table.f.isna()["Fcrash"]


def test_sensitivity_writes_its_table_and_charts(tmp_path):
    result = run(
        "sensitivity",
        jp.example_path("groundfish"),
        "--of",
        "f40",
        "--cv",
        "selectivity=0.1",
        "--out",
        tmp_path,
        "--no-cache",
    )
    table = pd.read_csv(tmp_path / "sensitivity.csv")
    assert list(table)[:6] == ["parameter", "group", "age", "value", "derivative", "elasticity"]
    assert table.groupby("parameter").elasticity.sum()["selectivity"] == pytest.approx(-1)
    assert "standard error, from the CVs given, is 0.01602" in result.output
    assert {"tornado.png", "by_age.png", "report.html"} <= set(snapshot(tmp_path))


def test_an_absent_device_says_how_to_install_support(tmp_path):
    import jax

    if jax.default_backend() == "cpu":
        result = run("spm", tmp_path, "--out", tmp_path, "--device", "gpu", "--no-cache")
        assert (result.exit_code, "pip install '.[cuda]'" in result.output) == (1, True)
