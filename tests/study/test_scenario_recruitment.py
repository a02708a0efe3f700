import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.methods.scenario_file import open_study
from jaxproj.model.members import ByMember, plain
from jaxproj.study.recruitment import long_run_in
from jaxproj.study.unused_recruitment import warn_of_unused_entries

BIOLOGY = pd.DataFrame({"age": [1, 2, 3], "natural_mortality": 0.3, "weight": [1, 2, 4], "maturity": [0, 0.5, 1]})
YEARS = np.arange(2005, 2021)
HISTORY = pd.DataFrame(
    {"year": YEARS, "ssb": 600 + 200 * np.cos(YEARS), "recruits": np.append(100 * np.exp(np.sin(YEARS[:-1] / 2)), 150)}
)
FLAT = 'type = "curve", steepness = 1.0, r0 = 100'
FADING = f'r = {{ {FLAT}, deviations = "none", autocorrelated = true, rho = 0.5 }}'


def ssb_per_recruit(mortality=0.3):
    return np.exp(-mortality) + 4 * np.exp(-2 * mortality) / (1 - np.exp(-mortality))


def study_of(folder, entries, history=HISTORY):
    BIOLOGY.assign(selectivity=1).to_csv(folder / "biology.csv", index=False)
    history.to_csv(folder / "history.csv", index=False)
    (folder / "numbers.csv").write_text("year,1,2,3\n2020,150,80,90")
    text = f"years = 5\n[stock]\nsource = '.'\n[scenarios.a]\nrecruitment = 'r'\n[recruitment]\n{entries}"
    (folder / "scenario.toml").write_text(text)
    return open_study(folder)


def log_multipliers(study):
    run = jp.project(study.stock, jp.harvest.ConstantF(0.1), study.recruitment("r").model, years=5)
    return np.log(np.asarray(run.recruits)[..., 0, 1:] / 100)


def test_the_residual_is_the_latest_known_one_whatever_the_window(tmp_path):
    study = study_of(tmp_path, FADING.replace("rho = 0.5", "years = [2006, 2014]"))
    window = np.log(HISTORY.recruits[1:10].to_numpy())
    window -= window.mean()
    rho = window[1:] @ window[:-1] / (window @ window)
    np.testing.assert_allclose(log_multipliers(study), np.log(1.5) * rho ** np.arange(1, 5))
    assert study.recruitment("r").description.endswith("the residual of 2020")


def test_each_member_fades_from_its_own_last_year(tmp_path):
    short = HISTORY.assign(ssb=HISTORY.ssb.where(YEARS != 2019), recruits=HISTORY.recruits.where(YEARS < 2018))
    study = study_of(tmp_path, FADING, pd.concat([HISTORY.assign(member="a"), short.assign(member="b")]))
    starts = [np.log(1.5), np.sin(2017 / 2) * 0.5**3]
    np.testing.assert_allclose(log_multipliers(study), np.outer(starts, 0.5 ** np.arange(1, 5)))


def test_rho_pairs_only_adjacent_years(tmp_path):
    history = HISTORY.assign(recruits=HISTORY.recruits.where(YEARS != 2012))
    logs = np.log(history.recruits[1:])
    logs -= logs.mean()
    expected = (logs * logs.shift()).mean() * (logs.count() - 1) / (logs**2).sum()
    model = study_of(tmp_path, f"r = {{ {FLAT}, autocorrelated = true }}", history).recruitment("r").model
    np.testing.assert_allclose(model.rho, expected)


def test_a_late_period_inherits_what_is_left_of_the_residual(tmp_path):
    entries = 'r = { type = "periods", periods = { 2020 = "level", 2023 = "late" } }\n'
    entries += 'level = { type = "constant", value = 100 }\n' + FADING.replace("r =", "late =", 1)
    np.testing.assert_allclose(log_multipliers(study_of(tmp_path, entries)), np.log(1.5) * np.array([0, 0, 1, 0.5]) / 8)


@pytest.mark.parametrize("rho", [0.0, -0.5])
def test_the_start_has_derivatives_in_the_stock_and_rho(tmp_path, rho):
    study = study_of(tmp_path, FADING)

    def next_recruits(first, rho):
        stock = study.stock.replace(numbers=study.stock.numbers.at[0, 0].set(first))
        model = dataclasses.replace(study.with_stock(stock).recruitment("r").model, rho=rho)
        return model.step(model.init(stock), 0.0, 500.0, 2021)[0]

    slopes = jax.jit(jax.grad(next_recruits, (0, 1)))(150.0, rho)
    np.testing.assert_allclose(slopes, [rho * 1.5 ** (rho - 1), 100 * 1.5**rho * np.log(1.5)], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "r0", "ssb0"),
    [
        ("r0 = 70", 70, 70 * ssb_per_recruit()),
        ("ssb0 = 900", 900 / ssb_per_recruit(), 900),
        ("r0 = 70, ssb0 = 900", 70, 900),
    ],
)
def test_r0_and_ssb0_imply_each_other(tmp_path, keys, r0, ssb0):
    study = study_of(tmp_path, f'r = {{ type = "curve", steepness = 0.7, sigma = 0.5, {keys} }}')
    np.testing.assert_allclose(study.recruitment("r").equilibrium(np.array([0.2, 1]) * ssb0), [0.7 * r0, r0])


def test_an_implied_r0_moves_with_the_stock(tmp_path):
    study = study_of(tmp_path, 'r = { type = "curve", steepness = 0.7, sigma = 0.5, ssb0 = 900 }')

    def r0(mortality):
        stock = study.stock.replace(natural_mortality=mortality)
        return study.with_stock(stock).recruitment("r").equilibrium.r0

    expected = (900 / ssb_per_recruit(0.3 + 1e-6) - 900 / ssb_per_recruit(0.3 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jit(jax.grad(r0))(0.3), expected, rtol=1e-6)


def test_the_assessments_own_curve_keeps_its_shape_at_a_new_size(tmp_path):
    study = study_of(tmp_path, 'r = { type = "curve", deviations = "none", r0 = 200 }')
    r, ssb0, ssb = jp.recruitment, 100 * ssb_per_recruit(), np.array([50, 400, 3000.0])
    for curve in (
        r.BevertonHolt(0.6, r0=100, ssb0=ssb0, capped=True),
        r.Ricker(0.9, r0=100, ssb0=ssb0),
        r.HockeyStick(r0=100, breakpoint=300),
        r.Shepherd(0.9, power=2, r0=100, ssb0=ssb0),
        r.RickerPower(0.9, power=2, r0=100, ssb0=ssb0),
        r.SurvivalBased(0.4, power=2, r0=100, ssb0=ssb0),
    ):
        member = dataclasses.replace(study.source, curve=curve)
        for source in (member, jp.Assessments(members=(member, member))):
            resized = study.of(study.document, source).recruitment("r").equilibrium
            resized = resized if resized is plain(resized) else resized[1]
            np.testing.assert_allclose(resized(2 * ssb), 2 * curve(ssb))


CONSTANT, PERIODS = 'type = "constant", value = 9', 'c = { type = "mean" }\nr = { type = "periods", periods = '


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (f"r = {{ {FLAT}, sigma = 0.5, years = [2006, 2012] }}", "line 7, recruitment.r.years: has no effect"),
        (f'r = {{ {FLAT}, deviations = "none", rho = 0.5 }}', "r.rho: .* no deviations"),
        (f"r = {{ {FLAT}, sigma = 0, rho = 0.5 }}", "r.rho: .* no deviations"),
        (FADING.replace("0.5", "0"), "r.autocorrelated: .* rho is 0"),
        (f"r = {{ {FLAT}, sigma = 0.5, ssb0 = 5 }}", "r.ssb0: .* flat"),
        (f"r = {{ {CONSTANT}, amounts = {{ 2024 = 1, 2025 = 1 }} }}", r"r.amounts.2025: .*\(2021-2024\)"),
        (PERIODS + '{ 2020 = "c", 2025 = "c" } }', "r.periods.2025: .* sets the long run"),
        (PERIODS + '{ 2020 = "c", 2021 = "c" } }', "r.periods.2020: .* outside"),
        (
            PERIODS + f'{{ 2020 = "d", 2023 = "c" }} }}\nd = {{ {CONSTANT}, amounts = {{ 2023 = 1 }} }}',
            r"d.amounts.2023: .*\(2021-2022\)",
        ),
        (f"r = {{ {CONSTANT} }}\nspare = {{ {CONSTANT} }}", "spare: .* no scenario or threshold"),
        (
            f"r = {{ {CONSTANT} }}\nb = {{ {FLAT}, sigma = 1 }}\n[thresholds.low]\nunfished = 0.2\nrecruitment = 'b'",
            "b.sigma: .* only a threshold",
        ),
        (
            'r = { type = "curve", fit = "ricker", condition = "f_msy_and_b_msy", priors = { r0 = [90, 0.1] } }',
            "r.priors.r0: .* the condition fixes it",
        ),
    ],
)
def test_a_key_without_effect_is_warned_of(tmp_path, entries, message):
    study = study_of(tmp_path, entries)
    with pytest.warns(jp.InputWarning, match=message) as seen:
        study.recruitment("r")
        warn_of_unused_entries(study)
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('type = "curve", fit = "ricker", r0 = 5', "give them as priors"),
        ('type = "curve", r0 = 5', "no curve of its own"),
        (f"{CONSTANT}, amounts = {{ 2020 = 1 }}", "r.amounts: the stock already holds the recruits of 2020"),
    ],
)
def test_keys_that_cannot_act_are_refused(tmp_path, keys, message):
    with pytest.raises(jp.InputError, match=message):
        study_of(tmp_path, f"r = {{ {keys} }}").recruitment("r")


CONSTANTS = "x = { type = 'constant', value = 100 }\ny = { type = 'constant', value = 300 }\n"


def test_a_mixture_follows_its_probabilities_by_year_and_settles_at_the_last(tmp_path):
    entry = "r = { type = 'mixture', models = { x = { 2021 = 1, 2023 = 0.25 }, y = { 2023 = 0.75 } } }"
    study = study_of(tmp_path, CONSTANTS + entry)
    model, long_run, _ = study.recruitment("r")
    run = jp.project(study.stock, jp.harvest.ConstantF(0), model, years=5, replicates=4000, key=jax.random.key(0))
    np.testing.assert_allclose(run.recruits.mean(axis=0)[1:], [100, 100, 250, 250], atol=5)
    assert long_run == 250


def test_a_mixture_with_a_curve_says_what_equilibria_follow(tmp_path):
    entry = f"c = {{ {FLAT}, sigma = 0.1 }}\nr = {{ type = 'mixture', models = {{ x = 0.4, c = 0.6 }} }}"
    _, long_run, about = study_of(tmp_path, CONSTANTS + entry).recruitment("r")
    assert long_run.r0 == 100
    assert about.endswith("(equilibria follow c alone)")


def test_a_mixture_must_sum_to_one_in_every_year(tmp_path):
    study = study_of(tmp_path, CONSTANTS + "r = { type = 'mixture', models = { x = 0.5, y = { 2022 = 0.5 } } }")
    with pytest.raises(jp.InputError, match=r"line 9.*a sum of 1, got 0.5"):
        study.recruitment("r")


def test_covariates_are_zero_until_they_start_and_multiply(tmp_path):
    covariates = "{ values = { 2022 = 1, 2024 = -2 }, slope = 0.5 }, { values = { 2023 = 0.1 } }"
    study = study_of(tmp_path, f"r = {{ type = 'constant', value = 100, covariates = [{covariates}] }}")
    np.testing.assert_allclose(log_multipliers(study), [0, 0.5, 0.6, -0.9], atol=1e-12)


def test_recruits_per_spawner_pair_each_year_class_with_its_parents(tmp_path):
    study = study_of(tmp_path, "r = { type = 'mean', per_spawner = true, years = [2010, 2012] }")
    run = jp.project(study.stock, jp.harvest.ConstantF(0.1), study.recruitment("r").model, years=3)
    rate = np.mean(HISTORY.recruits[5:8].to_numpy() / HISTORY.ssb[4:7].to_numpy())
    np.testing.assert_allclose(run.recruits[0, 1:], rate * run.ssb[0, :-1])


def test_the_empirical_distribution_gives_its_extremes_half_weight_in_the_long_run(tmp_path):
    study = study_of(tmp_path, "r = { type = 'empirical', years = [2010, 2012] }")
    expected = np.average(np.sort(HISTORY.recruits[5:8]), weights=[1, 2, 1])
    assert study.recruitment("r").equilibrium == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["resample", "mean"])
def test_members_whose_histories_differ_in_length_each_use_their_own(tmp_path, kind):
    short = HISTORY[HISTORY["year"] >= 2012]
    histories = pd.concat([HISTORY.assign(member="a"), short.assign(member="b")])
    study = study_of(tmp_path, f"r = {{ type = '{kind}' }}", histories)
    pasts = [HISTORY["recruits"].to_numpy(), short["recruits"].to_numpy()]
    model, long_run, _ = study.recruitment("r")
    np.testing.assert_allclose(long_run.value, [past.mean() for past in pasts])

    run = jp.project(study.stock, jp.harvest.ConstantF(0), model, years=5, replicates=200, key=jax.random.key(0))
    for recruits, past in zip(np.asarray(run.recruits)[..., 1:], pasts, strict=True):
        np.testing.assert_allclose(np.unique(recruits), np.unique(past) if kind == "resample" else past.mean())


@pytest.mark.parametrize("members", ["a", "ab"])
@pytest.mark.parametrize(
    "keys",
    [
        "type = 'constant', value = 120, amounts = { 2022 = 5 }",
        "type = 'mean'",
        "type = 'resample', hockey_stick = 300",
        "type = 'resample', per_spawner = true",
        "type = 'empirical'",
        "type = 'inverse_gaussian'",
        "type = 'two_pools', threshold = 600",
        "type = 'periods', periods = { 2021 = 'x', 2023 = 'past' }",
        "type = 'mixture', models = { x = 0.25, past = 0.75 }",
    ],
)
def test_the_long_run_read_from_a_model_is_that_of_its_entry(tmp_path, keys, members):
    histories = [HISTORY.assign(member=name, recruits=HISTORY["recruits"] + 9 * i) for i, name in enumerate(members)]
    entries = f"{CONSTANTS}past = {{ type = 'resample' }}\nr = {{ {keys} }}"
    study = study_of(tmp_path, entries, pd.concat(histories) if len(members) > 1 else HISTORY)
    model, long_run, _ = study.recruitment("r")
    read = long_run_in(study, "r", model)
    assert isinstance(read, ByMember) == isinstance(long_run, ByMember)
    np.testing.assert_allclose(plain(read), plain(long_run), rtol=1e-12)


def test_the_sensitivity_to_constant_recruits_includes_their_effect_on_sb0(tmp_path):
    study_of(tmp_path, "r = { type = 'constant', value = 120 }\n[sensitivity]\nof = 'sb_sb0'")
    path = tmp_path / "scenario.toml"
    path.write_text(path.read_text().replace("years = 5", "years = 40\nreplicates = 1"))
    table = jp.scenario.run(path).parts["sensitivity"].table
    # After 40 years SSB and SB0 are both in proportion to the recruits.
    assert table.query("parameter == 'Constant.recruits'").elasticity.item() == pytest.approx(0, abs=1e-9)
