"""`jaxproj check`."""

import dataclasses
import gzip
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.methods.check import check
from jaxproj.report.writing import describe

EXAMPLE = jp.example_path("bluefin")


def test_the_command_writes_our_values(tmp_path):
    result = CliRunner().invoke(app, ["check", str(EXAMPLE), "--out", str(tmp_path), "--no-cache"])
    assert result.exit_code == 0, result.output
    assert "Every difference is within the tolerance" in result.output
    ours, reported = (pd.read_csv(tmp_path / name) for name in ("replay.csv", "reported.csv"))
    assert list(ours) == ["year", "ssb", "dead_catch", "spr"]
    assert list(ours["year"]) == list(range(2013, 2028))
    pd.testing.assert_frame_equal(ours, reported, rtol=1e-4)
    assert not ours.equals(reported)
    assert list(json.loads((tmp_path / "provenance.json").read_text())["inputs"]) == [str(EXAMPLE / "Report.sso.gz")]
    assert (tmp_path / "replay.png").is_file()


def test_members_get_a_column():
    result = check(jp.read(EXAMPLE, bootstraps=EXAMPLE / "bootstraps" / "Report_b0[12].sso.gz"))
    assert list(result.ours) == ["member", "year", "ssb", "dead_catch", "spr"]
    assert list(result.ours["member"].unique()) == ["point estimate", "Report_b01.sso.gz", "Report_b02.sso.gz"]
    assert result.passed
    assert len(result.provenance.inputs) == 3
    headline = describe(result).tables[0].frame
    assert headline["quantity"].is_unique
    assert headline["largest_difference"].iloc[0] == result.differences["largest_difference"].max()


def test_a_difference_in_spr_is_flagged(tmp_path):
    text = gzip.decompress((EXAMPLE / "Report.sso.gz").read_bytes()).decode()
    (tmp_path / "Report.sso").write_text(text.replace("SSBfished_eq SPR YPR", "SSBfished_eq YPR SPR"))
    with pytest.warns(jp.InputWarning, match="its SPR differs"):
        result = check(tmp_path)
    assert not result.passed
    assert "above the tolerance" in describe(result).answer[1]


def test_a_replay_without_a_tolerance_is_not_judged():
    result = check(EXAMPLE)
    loose = dataclasses.replace(result.replays["bluefin"], differences={"ssb": 0.03}, tolerance=None)
    report = describe(dataclasses.replace(result, replays={"loose": loose}))
    assert "no tolerance applies" in report.answer[1]
    assert list(report.tables[0].frame) == ["quantity", "largest_difference"]


def test_a_refusal_writes_nothing(tmp_path):
    (tmp_path / "Report.sso.gz").write_bytes((EXAMPLE / "Report.sso.gz").read_bytes()[:9000])
    result = CliRunner().invoke(app, ["check", str(tmp_path), "--out", str(tmp_path / "out"), "--no-cache"])
    assert result.exit_code == 1
    assert "Report.sso.gz: is a damaged or truncated gzip file" in result.output
    assert not (tmp_path / "out").exists()
