"""Named runs in tables, plots and a report. The projections are made up, so that the answers can be read off."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxproj as jp

RISING = np.arange(1.0, 11)[:, None] * [10, 20, 30]  # ten replicates by three years
LIMIT = {"limit": jp.risk.Below(35)}


def projection(ssb=RISING, catch=(4.0, 6.0, 2.0), *, weights=None, status=0, first_year=2030, **saved):
    ssb = np.asarray(ssb, float)
    catch, status = np.broadcast_to(catch, ssb.shape), np.broadcast_to(status, ssb.shape)
    totals = dict.fromkeys(("ssb", "biomass", "recruits"), ssb) | {"catch": catch, "f": catch / ssb}
    weights = None if weights is None else np.array(weights)
    return jp.Projection(**totals, status=status, residual=0 * ssb, saved=saved, weights=weights, first_year=first_year)


@pytest.fixture
def runs():
    projections = {"hard": projection(), "light": projection(2 * RISING, 1.0)}
    return jp.Runs(projections, thresholds=LIMIT, units={"ssb": "kt", "catch": "kt"})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def drawn(ax, kind):
    return [list(line.get_ydata()) for line in ax.lines if line.get_gid() == kind]


def legend(owner):
    return [text.get_text() for text in owner.get_texts()]


def test_tables(runs):
    assert runs.performance().values.tolist() == [
        ["hard", 2030, 2032, 4.0, 0.75, 165.0, 0.0],
        ["light", 2030, 2032, 1.0, 0.0, 330.0, 0.0],
    ]
    risk = runs.risk()
    np.testing.assert_allclose(risk["probability"], [0.3, 0.1])
    np.testing.assert_allclose(risk["standard_error"], np.sqrt([0.3 * 0.7 / 9, 0.1 * 0.9 / 9]))
    by_year = runs.risk(by_year=True).pivot(index="run", columns="year", values="probability")
    np.testing.assert_allclose(by_year.loc[:, 2030:2032], [[0.3, 0.1, 0.1], [0.1, 0, 0]])
    assert runs.summary().query("run == 'light' and quantity == 'ssb'")["mean"].tolist() == [110, 220, 330]


def test_members_count_by_their_weights():
    members = np.array([1.0, 2.0, 3.0])[:, None, None] * np.full((3, 4, 2), 10.0)
    run = projection(members, members / 10, weights=[0.0, 0.25, 0.75], status=2 * (members == 20))
    runs = jp.Runs({1: run}, thresholds={"own": jp.risk.Below(jp.by_member([90, 25, 15]))})
    assert runs.performance().loc[0, ["mean_catch", "final_ssb", "flagged"]].tolist() == [2.75, 27.5, 0.25]
    assert runs.risk()["probability"].tolist() == [0.25] and runs[1] is run
    ax = runs.plot(paths=12)
    assert drawn(ax, "median") == [[30, 30]] and drawn(ax, "path") == [[20, 20]] * 4 + [[30, 30]] * 4
    assert [line.get_ydata()[0] for line in ax.lines if line.get_label() == "own (mean of members)"] == [17.5]


def test_runs_are_drawn_together(runs):
    ax = runs.plot(paths=2, band=0.7)
    assert drawn(ax, "median") == [[55, 110, 165], [110, 220, 330]]
    hard, light = np.reshape(drawn(ax, "path"), (2, 2, 3))
    assert all(path in RISING.tolist() for path in hard.tolist()) and hard[0, 0] != hard[1, 0]
    np.testing.assert_array_equal(light, 2 * hard)  # the same replicates of each
    corners = {tuple(vertex) for vertex in ax.collections[0].get_paths()[0].vertices}
    assert {(2030, 20), (2030, 90), (2032, 60), (2032, 270)} <= corners
    assert legend(ax.get_legend()) == ["hard", "light", "limit", "Median", "Middle 70%", "Single replicates"]
    assert ax.get_ylabel() == "SSB (kt)"
    catch = runs.plot("catch", band=None)
    assert legend(catch.get_legend()) == ["hard", "light", "Median"] and not catch.collections


def test_paths_do_not_fall_in_step_with_a_grids_factors():
    level = np.tile([1.0, 2.0], 20)[:, None, None] * np.ones((40, 5, 2))
    ax = projection(level, 1.0, weights=np.full(40, 1 / 40)).plot(paths=20)
    assert {path[0] for path in drawn(ax, "path")} == {1, 2}


def test_panels_share_a_scale(runs):
    figure = runs.plot_panels()
    assert [(ax.get_title("left"), drawn(ax, "median")) for ax in figure.axes] == [
        ("hard", [[55, 110, 165]]),
        ("light", [[110, 220, 330]]),
    ]
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim() and figure.axes[0].get_ylim()[1] >= 600


def test_a_projection_plots_itself():
    run = projection(1e5 * RISING, trend=-RISING)
    ax = run.plot(thresholds={"target": 5e7, "limit": jp.risk.Below(2e6)}, unit="t", label="_$x$", paths=99)
    ax.figure.canvas.draw()
    assert len(drawn(ax, "path")) == 10 and ax.get_ylim()[0] <= 0 < 5e7 < ax.get_ylim()[1]
    assert "10 million" in [text.get_text() for text in ax.get_yticklabels()]
    assert legend(ax.get_legend())[:3] == [r" _\$x\$", "target", "limit"] and ax.get_ylabel() == "SSB (t)"
    run.plot(ax=ax, label="again")
    assert len({line.get_color() for line in ax.lines if line.get_gid() == "median"}) == 2
    own = run.plot("trend")
    assert own.get_ylim()[0] <= -300 and own.get_ylabel() == "trend"


def test_the_report(runs, tmp_path):
    jp.write(runs, tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} >= {
        *("report.html", "provenance.json", "performance.csv", "projections.csv", "risk.csv", "risk_by_year.csv"),
        *("ssb.png", "catch.png", "f.png", "risk_by_year.png", "trade_off.png"),
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The mean yearly catch runs from 1 kt (light) to 4 kt (hard)." in page
    assert "The probability of &#34;limit&#34; runs from 10.0% (light) to 30.0% (hard)." in page
    assert pd.read_csv(tmp_path / "risk.csv")["probability"].tolist() == [0.3, 0.1]
    settings = json.loads((tmp_path / "provenance.json").read_text())["settings"]
    assert settings["thresholds"] == {"limit": "Below(threshold=35)"}


def test_the_report_keeps_names_as_text_and_says_what_is_amiss(tmp_path):
    short = projection(status=np.eye(10, 3, dtype=int) * jp.Status.TARGET_MISSED)
    runs = jp.Runs({"<b>$_$": projection(), "=1+1": short, "later": projection(first_year=2031)}, title="<i>")
    jp.write(runs, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page + runs._repr_html_() and "<i>" not in page
    assert "In =1+1, 30.0% of the replicates" in page and "cover different years" in page
    assert "The mean yearly catch is 4 in every run." in page
    table = pd.read_csv(tmp_path / "projections.csv").query("quantity == 'ssb'")
    assert table.groupby("run")["missed"].sum().to_dict() == {"<b>$_$": 0, "'=1+1": 3, "later": 0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: jp.Runs([run]), "runs: expected a mapping from names to projections"),
        (lambda run: jp.Runs({}), "at least one"),
        (lambda run: jp.Runs({"a": run.ssb}), "run 'a': expected the result of `project`"),
        (lambda run: jp.Runs({1: run, "1": run}), "read alike"),
        (lambda run: jp.Runs({"a": run})["b"], "unknown run 'b'"),
        (lambda run: jp.Runs({"a": run}).risk(), "thresholds: there are none"),
        (
            lambda run: jp.Runs({"a": run}, thresholds={"x": 80}),
            r"threshold 'x': expected an event, such as risk.Below",
        ),
        (lambda run: jp.Runs({"a": run}, thresholds={"x": jp.risk.Green()}), "'a' does not hold sb_sbmsy, f_fmsy"),
        (lambda run: jp.Runs({"a": run}, thresholds={"x": jp.risk.Below(1, years=2040)}), "not within the projection"),
        (lambda run: jp.Runs({"a": run}, units={"sbb": "t"}), "units: unknown quantity 'sbb'"),
        (lambda run: run.plot("sbb"), "did you mean 'ssb'"),
        (lambda run: dataclasses.replace(run, saved={"n": np.ones((10, 3, 2))}).plot("n"), "not one number a year"),
        (lambda run: run.plot("catch", thresholds=LIMIT), "a Below or Above of catch"),
        (lambda run: run.plot(thresholds={"x": np.nan}), "threshold 'x': expected a finite number"),
        (lambda run: run.plot(thresholds={"x": jp.by_member([1, 2])}), "it has 2 members"),
        (lambda run: run.plot(band=90), "band: expected at most 1"),
        (lambda run: run.plot(paths=-1), "paths: expected at least 0"),
        (lambda run: jax.tree.map(lambda x: np.stack([x, x]), run).plot(), "a batch of projections"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jp.InputError, match=message):
        call(projection())
    assert not pyplot.get_fignums()
