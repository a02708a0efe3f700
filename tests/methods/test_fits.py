import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj.cli import app
from jaxproj.formats.tac import read_tacpar
from jaxproj.report.writing import describe

TABLE = jp.example_path("bsai") / "abc_tac.csv"


@pytest.fixture
def command(monkeypatch):
    monkeypatch.setattr("jaxproj.cli.job.configure", lambda *_, **__: None)  # JAX is already set up
    return lambda *arguments: CliRunner().invoke(app, [*map(str, arguments), "--no-cache"])


@pytest.mark.quick
def test_fit_tac_writes_a_model_that_gives_its_fitted_shares(command, tmp_path):
    assert command("fit-tac", TABLE, "--out", tmp_path).exit_code == 0
    summary, shares = pd.read_csv(tmp_path / "tac_fit.csv"), pd.read_csv(tmp_path / "tac_shares.csv")
    assert list(summary) == ["parameter", "value"]
    assert summary.set_index("parameter").value["objective"] == pytest.approx(55.9974368, abs=1e-6)
    model = read_tacpar(tmp_path / "tacpar.dat")
    assert_allclose(model.shares(shares.abc_million_t.to_numpy().reshape(16, 7)).ravel(), shares.fitted_share)
    assert {path.name for path in tmp_path.glob("*.png")} == {"tac_fit.png", "tac_correlations.png"}


def test_abc_in_tonnes_gives_the_same_fit(tmp_path):
    table = pd.read_csv(TABLE)
    table.insert(2, "abc", (table.pop("abc_million_t") * 1e6).round())
    table.to_csv(path := tmp_path / "tonnes.csv", index=False)
    with pytest.warns(jp.InputWarning, match="taken from its size to be t"):
        assert jp.fitting.fit_tac(path).fit.objective == pytest.approx(55.9974368, abs=1e-6)
    assert jp.fitting.fit_tac(path, abc_unit="t").fit.objective == pytest.approx(55.9974368, abs=1e-6)
    with pytest.warns(jp.InputWarning, match="set the total TAC for this region"):
        jp.fitting.fit_tac(TABLE, total_tac=5.0)


@pytest.mark.slow
def test_fit_recruitment_on_an_assessment(command, tmp_path):
    source = jp.example_path("groundfish")
    assert command("fit-recruitment", source, "--condition", "f-msy-and-b-msy", "--out", tmp_path).exit_code == 0
    summary = pd.read_csv(tmp_path / "recruitment_fit.csv")
    assert list(summary) == ["parameter", "value", "standard_error"]
    value, assessment = summary.set_index("parameter").value, jp.read(source)
    assert {"negative_log_likelihood", "sigma"} < set(value.index)
    b100 = jp.reference.equilibrium(assessment.stock(), 0.0).ssb * assessment.recruits.mean()
    assert_allclose(value[["f_msy", "b_msy"]], [value["f_spr"], 0.35 * b100], rtol=1e-8)
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.slow
def test_a_conditioned_fit_is_drawn_beside_the_free_one():
    source = jp.read(jp.example_path("groundfish"))
    held, free = (jp.fitting.fit_recruitment(source, condition=x) for x in ("f_msy_and_b_msy", None))
    assert free.members[0].free is None
    lines = {line.get_label(): line for line in jp.fitting.plot_curve(held, ax=Figure().subplots()).lines}
    for name, result in {"Conditioned": held, "Free": free}.items():
        assert_allclose(lines[name].get_ydata(), result.fit.curve(lines[name].get_xdata()), rtol=1e-9)
    assert not np.allclose(lines["Free"].get_ydata(), lines["Conditioned"].get_ydata(), rtol=1e-3)
    assert {"Conditioned", "Free"} <= {x.get_label() for x in jp.fitting.plot_yield(held, ax=Figure().subplots()).lines}
    (written,) = (table.frame for table in describe(held).tables if table.file == "recruitment_free_fit.csv")
    pd.testing.assert_frame_equal(written, free.summary())


@pytest.mark.slow
def test_fit_recruitment_on_a_table_of_two_stocks(command, tmp_path):
    ssb = np.linspace(10, 400, 40)
    stocks = {name: pd.DataFrame({"ssb": ssb, "recruits": a * ssb / (50 + ssb)}) for name, a in (("a", 9), ("b", 70))}
    pd.concat(stocks, names=["stock", "year"]).to_csv(path := tmp_path / "pairs.csv")
    assert command("fit-recruitment", path, "--out", tmp_path / "out").exit_code == 0
    value = pd.read_csv(tmp_path / "out/recruitment_fit.csv").set_index(["parameter", "member"]).value
    assert value["max_recruits"].to_dict() == pytest.approx({"a": 9, "b": 70})
    for options, message in (
        (("--years", "0-2"), "too few points"),
        (("--condition", "f-msy"), "a table has no biology"),
        (("--prior", "steepness=0.8"), "expected the form"),
    ):
        failed = command("fit-recruitment", path, *options, "--out", tmp_path / "failed")
        assert failed.exit_code == 1 and message in failed.output and not (tmp_path / "failed").exists()
