import functools
import json
import os
import shlex
import sys
import types
from pathlib import Path

import pandas as pd
import pytest
import typer.main
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app, main
from tests.editing import copy_example, set_values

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


def test_the_command_printed_for_an_example_survives_spaces_in_its_folder(tmp_path):
    folder = tmp_path / "My Documents (2)"
    command = run("example", "groundfish", folder).output.splitlines()[-1]
    assert shlex.split(command) == ["jaxproj", "spm", folder.as_posix(), "--out", (folder / "results").as_posix()]


def test_on_windows_a_pattern_reaches_its_option_whole(tmp_path, monkeypatch):
    for name in ("b1.sso", "b2.sso"):
        (tmp_path / name).touch()
    seen = {}
    command = next(command for command in app.registered_commands if command.name == "describe")
    monkeypatch.setattr(command, "callback", functools.wraps(command.callback)(lambda **options: seen.update(options)))
    monkeypatch.setattr("typer.core.os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    arguments = ["jaxproj", "describe", "~/Report.sso", "--bootstraps", str(tmp_path / "b*.sso")]
    monkeypatch.setattr(sys, "argv", arguments)
    windows = types.SimpleNamespace(platform="win32", argv=arguments, stdout=None, stderr=None)
    monkeypatch.setattr("jaxproj.cli.sys", windows)
    monkeypatch.setattr("gc.freeze", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        main()
    assert seen["bootstraps"] == [str(tmp_path / "b*.sso")]
    assert [Path(source) for source in seen["source"]] == [Path.home() / "Report.sso"]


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


def test_spm_prints_any_alert_and_then_the_executive_summary(tmp_path):
    options = "--out", tmp_path, "--mean-recruitment", "--no-cache"
    lines = run("spm", jp.example_path("groundfish"), *options).stdout.splitlines()
    assert lines[1:3] == ["", "synthetic_groundfish: executive summary"]
    lines = run("spm", jp.example_path("groundfish"), *options, "--listed-recruits", "both").stdout.splitlines()
    assert lines[1].startswith("Warning: the recruits listed for synthetic_groundfish were read as both sexes")


def test_a_name_stays_text_everywhere(tmp_path):
    folder, name = copy_example("groundfish", tmp_path), r"=1+1,[red]<b>$\x$%s/../\x1b".replace(r"\x1b", "\x1b")
    (folder / "groundfish.dat").write_text(
        (folder / "groundfish.dat").read_text().replace("synthetic_groundfish", name)
    )
    result = run("spm", folder, "--out", tmp_path / "out", "--mean-recruitment", "--no-cache")
    assert "[red]<b>" in result.output
    assert "\x1b" not in result.output
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    for file in ("spm_detail.csv", "spm_summary.csv", "advice.csv", "executive_summary.csv", "f_by_scenario.csv"):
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


@pytest.mark.slow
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


def test_one_command_keeps_anothers_results(tmp_path):
    folder, out = jp.example_path("groundfish"), tmp_path / "res"
    run("spm", folder, "--out", out, "--no-cache")
    first = snapshot(out)
    result = run("refpoints", folder, "--point", "F40%", "--point", "Fcrash", "--out", out, "--no-cache")
    assert "its report.html is now spm_report.html" in result.output
    now = snapshot(out)
    assert all(data in (now[name], now.get(f"spm_{name}")) for name, data in first.items() if name[0] != ".")


def test_an_unusable_folder_is_refused_before_the_job_and_overwrite_admits_spms_own(tmp_path):
    folder = copy_example("groundfish", tmp_path)
    (folder / "means.out").write_text("from ADMB")
    for out, problem in ((folder / "spm.dat" / "x", "spm.dat is not a folder"), (folder, "means.out is in the way")):
        result = run("spm", tmp_path / "never read", "--out", out, "--no-cache")
        assert (result.exit_code, problem in result.output) == (1, True)

    inputs = {name: (folder / name).read_bytes() for name in ("spm.dat", "groundfish.dat")}
    assert run("spm", folder, "--out", folder, "--overwrite", "--no-cache").exit_code == 0
    assert (folder / "means.out").read_text().startswith("Alternative 1")
    assert inputs.items() <= snapshot(folder).items()
    assert jp.read(tmp_path).name == "synthetic_groundfish"  # a folder that holds results can still be a member


@pytest.mark.slow
def test_several_folders_get_a_subfolder_each_and_one_table(tmp_path):
    folders = [copy_example("groundfish", tmp_path / year) for year in ("2025", "2026")]
    set_values(folders[1] / "spm.dat", ABC_multipliers=0.5, first_year=2026)
    result = run("spm", *folders, "--out", tmp_path / "out", "--no-detail", "--no-cache")
    assert "Warning: 2026_groundfish: " in result.output
    advice = pd.read_csv(tmp_path / "out" / "advice.csv", index_col="folder")
    for name, folder in zip(("2025_groundfish", "2026_groundfish"), folders, strict=True):
        run("spm", folder, "--out", tmp_path / "alone", "--no-detail", "--no-cache")
        assert snapshot(tmp_path / "out" / name) == snapshot(tmp_path / "alone")
        pd.testing.assert_frame_equal(
            advice.loc[name].reset_index(drop=True), pd.read_csv(tmp_path / "alone" / "advice.csv")
        )

    result = run("spm", tmp_path / "a", folders[0], tmp_path / "b", "--out", tmp_path / "none", "--no-cache")
    assert (result.exit_code, result.output.count("no such file"), (tmp_path / "none").exists()) == (1, 2, False)


def test_running_out_of_memory_is_a_plain_error(tmp_path, monkeypatch):
    import jax.numpy as jnp

    from jaxproj.methods import check

    monkeypatch.setattr(check, "check", lambda *_, **__: jnp.zeros(2**50).block_until_ready())
    result = run("check", tmp_path, "--out", tmp_path, "--no-cache")
    assert (result.exit_code, result.output[:20]) == (1, "Error: out of memory")
