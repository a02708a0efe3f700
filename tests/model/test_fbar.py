"""F as the mean over some ages, errors in F, spawning times by age, and resampled biology."""

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.cli import app

KEY = jax.random.key(0)
F_AT_AGE, NUMBERS, WEIGHT = np.array([0.1, 0.3, 0.5]), np.array([100, 60, 70]), np.array([1, 2, 3])
RECRUITS = jp.recruitment.Constant(100)


def stock(**changes):
    arrays = {"numbers": NUMBERS, "natural_mortality": 0.2, "weight": WEIGHT, "maturity": 1, "selectivity": F_AT_AGE}
    return jp.Stock(**arrays | {"first_age": 1, "fbar_ages": (2, 3)} | changes)


@pytest.mark.parametrize(
    ("rule", "f_at_age"),
    [
        (h.ConstantF(0.2), F_AT_AGE / 2),
        (h.Chain(), F_AT_AGE),
        (h.Multiplier(0.5), F_AT_AGE / 2),
        (h.AddedF(0.1), F_AT_AGE + 0.1),
        (h.Chain(h.Pattern([1, 1, 3]), h.ConstantF(0.2)), [0.1, 0.1, 0.3]),
        (h.Sloped(0.4, trigger=860, alpha=0), F_AT_AGE / 2),
    ],
)
def test_an_f_is_given_and_reported_as_fbar(rule, f_at_age):
    run = jp.project(stock(), rule, RECRUITS, years=1, save=["f_at_age", "fbar", "fbar1-2"])
    np.testing.assert_allclose(run.saved["f_at_age"].ravel(), f_at_age)
    np.testing.assert_allclose([run.f, run.saved["fbar"]], np.mean(f_at_age[1:]))
    np.testing.assert_allclose(run.saved["fbar1-2"], np.mean(f_at_age[:2]))


def test_fbar_needs_ages_that_the_stock_has():
    with pytest.raises(jp.InputError, match="needs a stock with fbar_ages"):
        jp.project(stock(fbar_ages=None), h.Chain(), RECRUITS, years=1, save="fbar")
    with pytest.raises(jp.InputError, match="no range within the ages 1 to 3"):
        jp.project(stock(), h.Chain(), RECRUITS, years=1, save="fbar2-4")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["groundfish", "bluefin/Report.sso.gz", "tuna-grid/grid/h0.65_fast_mlow"])
def test_fbar_changes_the_unit_of_every_point_and_nothing_else(source):
    example, _, rest = source.partition("/")
    path, names = jp.example_path(example) / rest, ["F40%", "F0.1", *(["Fmsy"] if rest else [])]
    plain, as_fbar = (jp.reference.table(path, names, fbar=ages).points for ages in (None, (2, 4)))
    np.testing.assert_allclose(as_fbar[["catch", "ssb", "apical_f"]], plain[["catch", "ssb", "apical_f"]], rtol=1e-5)
    scale = as_fbar["f"] / plain["f"]
    np.testing.assert_allclose(scale, scale[0], rtol=1e-5)
    assert scale[0] != pytest.approx(1)


@pytest.mark.parametrize(("flags", "words"), [([], "F multiplies the"), (["--fbar", "5-9"], "F is Fbar")])
def test_the_first_lines_of_output_say_what_f_is(flags, words, tmp_path):
    arguments = ["refpoints", str(jp.example_path("groundfish")), "--point", "F40%", "--out", str(tmp_path), *flags]
    assert CliRunner().invoke(app, arguments).stdout.splitlines()[1].startswith(words)
    assert f"</h1>\n<p>{words}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_shares_of_f_and_m_before_spawning_may_differ_by_age():
    of_f, of_m = np.array([0, 0.2, 0.9]), np.array([0.5, 0.1, 0.3])
    run = jp.project(stock(spawn_time=of_f, natural_spawn_time=of_m), h.Chain(), RECRUITS, years=1)
    assert run.ssb[0, 0] == pytest.approx(NUMBERS * np.exp(-of_f * F_AT_AGE - of_m * 0.2) @ WEIGHT)


@pytest.mark.parametrize(("unbiased", "log_mean"), [("median", 0.0), ("mean", -0.08)])
def test_an_error_in_f_is_a_stationary_ar1(unbiased, log_mean):
    rule = h.Chain(h.ConstantF(0.2), h.ImplementationError(0.4, rho=0.6, on="f", unbiased=unbiased))
    errors = np.log(jp.project(stock(), rule, RECRUITS, years=4, replicates=20_000, key=KEY).f / 0.2)
    np.testing.assert_allclose(errors.mean(axis=0), log_mean, atol=0.01)
    np.testing.assert_allclose(np.cov(errors.T), 0.16 * 0.6 ** abs(np.subtract.outer(range(4), range(4))), atol=0.006)


def test_an_observation_error_may_be_unbiased_in_the_median():
    rule = h.ObservationError(h.Sloped(1.0, trigger=4300, alpha=0), sigma=0.4, unbiased="median")
    assert np.median(jp.project(stock(), rule, RECRUITS, years=1, replicates=20_000, key=KEY).f) == pytest.approx(
        0.1, 0.01
    )


def test_each_year_has_one_past_years_biology_and_anothers_selectivity():
    plaice = jp.read(jp.example_path("plaice"), fbar=(2, 6))
    varied = jp.biology.vary(plaice.stock(), *jp.biology.resampled(plaice, biology_years=(2020, 2022)))
    save = {"weights": lambda year: year.stock.weight[0, 0, -1], "landed": lambda year: year.stock.retained_weight}
    run = jp.project(
        varied, h.ConstantF(0.3), RECRUITS, years=2, replicates=3000, key=KEY, save={**save, "at": "f_at_age"}
    )

    def table(name):
        return pd.read_csv(next(jp.example_path("plaice").glob(f"*/{name}.csv")), skiprows=1, index_col="Year")

    f = table("fatage").loc[2020:].to_numpy()
    patterns = 0.3 * f / f[:, 1:6].mean(axis=1, keepdims=True)
    distances = abs(run.saved["at"].reshape(-1, 1, 10) - patterns).max(axis=2)
    assert distances.min(axis=1).max() < 1e-12
    biology = abs(run.saved["weights"].reshape(-1, 1) - table("wstock").loc[2020:2022, "10+"].to_numpy()).argmin(axis=1)
    landed = (table("wlandings") * table("landfrac")).loc[2020:2022].to_numpy()
    np.testing.assert_allclose(run.saved["landed"].reshape(-1, 10), landed[biology])
    together = pd.crosstab(np.asarray(biology), np.asarray(distances.argmin(axis=1)), normalize=True)
    np.testing.assert_allclose(together, np.full((3, 5), 1 / 15), atol=0.012)
