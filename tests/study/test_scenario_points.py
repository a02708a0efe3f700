"""A named F, a table's point and a ratio are one calculation, on the scenario's own fishing and biology."""

import inspect

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj.methods.scenario_file import open_study
from jaxproj.study import rules
from tests.cli.test_commands import run as invoke

GROUNDFISH = jp.example_path("groundfish")
CURVE = 'recruitment.r = { type = "curve", steepness = 0.8, deviations = "none" }'
RATIOS = """
thresholds.f40 = { quantity = "f_fspr40", value = 1.001, above = true }
thresholds.fmsy = { quantity = "f_fmsy", value = 1.001, above = true }
thresholds.sbmsy = { quantity = "sb_sbmsy", value = 0.5 }
"""
CLOSED = '{ rule = "multiplier", by = 0, fleets = 1 }'
SHARES = '{ rule = "shares", shares = [{ fleets = 1, share = 0.1 }] }'


class Plain:
    """The groundfish example, which has two sexes and two gears, per recruit in NumPy."""

    def __init__(self):
        assessment = jp.read(GROUNDFISH)
        self.stock, self.r0 = assessment.stock(), assessment.recruits.mean()
        self.pattern, self.m = np.asarray(self.stock.pattern)[0], np.asarray(self.stock.natural_mortality)[0]

    def catches(self, numbers, f, m):
        z = m + f.sum(axis=0)
        return (numbers * f / z * -np.expm1(-z) * np.asarray(self.stock.catch_weight)[0]).sum(axis=(1, 2))

    def numbers(self, f, m):
        z = m + f.sum(axis=0)
        numbers = np.asarray(self.stock.recruit_share)[0][:, None] * np.exp(z - np.cumsum(z, axis=1))
        numbers[:, -1] /= -np.expm1(-z[:, -1])
        return numbers

    def ssb(self, f, m):
        spawners = self.numbers(f, m) * np.exp(-(m + f.sum(axis=0)) * float(self.stock.spawn_time))
        return (spawners * np.asarray(self.stock.maturity * self.stock.spawning_weight))[0].sum()

    def spr(self, f, m):
        return self.ssb(f, m) / self.ssb(0 * f, m)

    def recruits(self, f, m):
        """On a Beverton-Holt curve of steepness 0.8, through the unfished stock of the assessment's biology."""
        return self.r0 * (3.2 - 0.2 * self.ssb(0 * f, self.m) / self.ssb(f, m)) / 3

    def f40(self, fishing, m):
        return optimize.brentq(lambda f: self.spr(fishing(f), m) - 0.4, 0, 5, xtol=1e-14)

    def msy(self, fishing, m):
        """F and SSB at the peak of yield."""

        def lost_yield(f):
            at_age = fishing(f)
            return -self.recruits(at_age, m) * self.catches(self.numbers(at_age, m), at_age, m).sum()

        f = optimize.minimize_scalar(lost_yield, bounds=(0.01, 1), method="bounded", options={"xatol": 1e-10}).x
        return f, self.recruits(fishing(f), m) * self.ssb(fishing(f), m)

    def by_gear(self, *efforts):
        return self.pattern * np.array(efforts)[:, None, None]


@pytest.fixture(scope="module")
def plain():
    return Plain()


def run(folder, text, years=3, source=GROUNDFISH):
    path = folder / "scenario.toml"
    path.write_text(f"years = {years}\nreplicates = 1\nstock.source = '{source.as_posix()}'\n{text}")
    return jp.scenario.run(path)


def harvest(name, *steps):
    return f"scenarios.{name}.harvest = [{', '.join(steps)}]\n"


def at(f):
    return f'{{ rule = "f", f = {f!r} }}'


def means(result, quantity, scenario="a"):
    return result["projections"].query("quantity == @quantity and scenario == @scenario")["mean"].to_numpy()


def sb_msy(result, scenario="a"):
    return means(result, "ssb", scenario) / means(result, "sb_sbmsy", scenario)


def point(result, name, scenario="a"):
    return result["reference_points"].set_index(["scenario", "point"]).loc[(scenario, name)]


@pytest.mark.slow
def test_a_closed_fleet_counts_wherever_its_step_stands(tmp_path, plain):
    text = CURVE + RATIOS + 'reference_points.points = ["F40%", "Fmsy"]\n'
    result = run(tmp_path, text + harvest("a", at("F40%"), CLOSED) + harvest("b", CLOSED, at("F40%")))
    f40, (f_msy, ssb) = (solve(lambda f: plain.by_gear(0, f), plain.m) for solve in (plain.f40, plain.msy))
    for name in "ab":
        assert_allclose([means(result, "f_fspr40", name), means(result, "spr", name) / 0.4], 1, rtol=1e-8)
        assert_allclose(means(result, "f_fmsy", name), f40 / f_msy, rtol=1e-6)
        assert_allclose([point(result, "F40%", name).f, point(result, "Fmsy", name).f], [f40, f_msy], rtol=1e-6)
        assert_allclose([*sb_msy(result, name), point(result, "Fmsy", name).ssb], ssb, rtol=1e-6)
    assert any(f"SB_MSY is {ssb:.5g}" in line for line in result.assumptions)
    assert any(f"F40% is an F of {f40:.5g}" in line for line in result.assumptions)


@pytest.mark.slow
def test_a_point_follows_each_years_biology(tmp_path, plain):
    text = CURVE + RATIOS + harvest("a", at("F40%")) + 'scenarios.a.biology = "low"\n'
    result = run(tmp_path, text + 'biology.low = [{ type = "scale", array = "natural_mortality", values.2026 = 0.6 }]')
    mortality = [plain.m, 0.6 * plain.m, 0.6 * plain.m]
    assert_allclose(means(result, "f"), [plain.f40(lambda f: f * plain.pattern, m) for m in mortality], rtol=1e-8)
    assert_allclose(means(result, "f_fspr40"), 1, rtol=1e-8)
    assert_allclose(sb_msy(result), [plain.msy(lambda f: f * plain.pattern, m)[1] for m in mortality], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fixed_f", "added_f"])
def test_fishing_that_is_held_counts_towards_a_point(tmp_path, plain, kind):
    step = f'{{ rule = "{kind}", f = 0.04{", fleets = 1" if kind == "fixed_f" else ""} }}'

    def fishing(f):
        if kind == "fixed_f":
            return plain.by_gear(0.04, f)
        total = plain.pattern.sum(axis=0)
        return f * plain.pattern + 0.04 * np.divide(
            plain.pattern, total, np.full_like(plain.pattern, 0.5), where=total > 0
        )

    text = CURVE + RATIOS + 'reference_points.points = ["F40%", "Fmsy"]\n'
    result = run(tmp_path, text + harvest("a", at("Fmsy"), step) + harvest("b", at("F40%"), step))
    f_msy, ssb = plain.msy(fishing, plain.m)
    assert_allclose([means(result, "f_fmsy"), means(result, "f_fspr40", "b")], 1, rtol=1e-8)
    assert_allclose(means(result, "spr"), plain.spr(fishing(f_msy), plain.m), rtol=1e-6)
    assert_allclose(result["reference_points"].f[:2], [plain.f40(fishing, plain.m), f_msy], rtol=1e-6)
    assert_allclose(sb_msy(result), ssb, rtol=1e-6)


@pytest.mark.slow
def test_a_named_f_holds_in_every_year_under_shares(tmp_path, plain):
    text = CURVE + RATIOS + 'reference_points.points = ["F40%", "Fmsy"]\n'
    result = run(tmp_path, text + harvest("a", at("F40%"), SHARES) + harvest("b", at("Fmsy"), SHARES), years=300)
    first = result["catch_by_fleet"].query("scenario == 'a' and year == 2025")["mean_catch"].to_numpy()
    numbers = np.asarray(plain.stock.numbers)
    effort = optimize.fsolve(
        lambda e: plain.catches(numbers, plain.by_gear(*e), plain.m) - first, [0.1, 0.1], xtol=1e-12
    )
    assert_allclose([first[0] / first.sum(), plain.spr(plain.by_gear(*effort), plain.m)], [0.1, 0.4], rtol=1e-7)
    assert_allclose([means(result, "f_fspr40"), means(result, "f_fmsy", "b")], 1, rtol=1e-7)

    def allocated(f):
        """The fishing with gear 2 at `f`, and gear 1 taking a tenth of the catch at equilibrium."""

        def excess(effort):
            at_age = plain.by_gear(effort, f)
            catches = plain.catches(plain.numbers(at_age, plain.m), at_age, plain.m)
            return catches[0] / catches.sum() - 0.1

        return plain.by_gear(optimize.brentq(excess, 0, 5, xtol=1e-14), f)

    ssb = plain.msy(allocated, plain.m)[1]
    assert_allclose([means(result, "ssb", "b")[-1], sb_msy(result, "b")[-1], point(result, "Fmsy").ssb], ssb, rtol=1e-6)
    assert_allclose(means(result, "catch")[-1], point(result, "F40%").catch, rtol=1e-6)


@pytest.mark.slow
def test_a_named_f_and_sb_msy_follow_a_multiplier_that_a_matrix_varies(tmp_path):
    def scenario(name, by):
        return harvest(name, at("F40%"), f'{{ rule = "multiplier", by = {by}, fleets = 1 }}')

    text = CURVE + RATIOS + 'matrix = { controls = { by = [0, 4] }, scenarios = ["a"] }\n'
    apart = run(tmp_path, CURVE + RATIOS + scenario("closed", 0) + scenario("heavy", 4))
    level = np.mean([means(apart, "sb_sbmsy", name).min() for name in ("closed", "heavy")])
    matrix = run(tmp_path, text.replace("value = 0.5", f"value = {level}") + scenario("a", 1))["matrix"]
    assert_allclose(matrix["mean_catch"], apart["performance"]["mean_catch"], rtol=1e-8)
    expected = [means(apart, "sb_sbmsy", name).min() < level for name in ("closed", "heavy")]
    assert (matrix["probability: sbmsy"].tolist(), matrix["probability: f40"].tolist()) == (expected, [0, 0])


ADDED = '{ rule = "added_f", f = "F40%" }'


@pytest.mark.slow
def test_a_named_added_f_makes_up_whatever_f_is_beneath_it(tmp_path):
    text = CURVE + RATIOS + harvest("a", at(0.1), '{ rule = "multiplier", by = 0.5 }', ADDED)
    assert_allclose(means(run(tmp_path, text), "spr"), 0.4, rtol=1e-8)

    text = CURVE + RATIOS + 'thresholds.under = { quantity = "spr", value = 0.401 }\n' + harvest("a", at(0.05), ADDED)
    text += 'matrix = { controls = { "ConstantF.f" = [0.01, 0.1] } }'
    matrix = run(tmp_path, text)["matrix"]
    assert (matrix["probability: f40"].tolist(), matrix["probability: under"].tolist()) == ([0, 0], [1, 1])


@pytest.mark.slow
def test_a_named_f_needs_no_point_in_years_that_later_steps_take_over(tmp_path):
    later = '{ rule = "f", f = 0.1, from = 2026 }', '{ rule = "fixed_f", f = 2, fleets = 1, from = 2026 }'
    result = run(
        tmp_path, CURVE + "\n" + harvest("a", at("F40%"), *later) + 'thresholds.x = { quantity = "spr", value = 1 }'
    )
    assert_allclose(means(result, "spr")[0], 0.4, rtol=1e-8)


@pytest.mark.slow
def test_a_year_with_only_bycatch_has_its_msy_on_that_bycatch(tmp_path, plain):
    steps = at(0.1), '{ rule = "multiplier", by = 0, fleets = 2 }', '{ rule = "fixed_f", f = 0.02, fleets = 1 }'
    result = run(tmp_path, CURVE + RATIOS + harvest("a", *steps))
    f_msy, ssb = plain.msy(lambda f: plain.by_gear(f, 0), plain.m)
    assert_allclose(sb_msy(result), ssb, rtol=1e-6)
    assert_allclose(means(result, "f_fmsy"), 0.02 / f_msy, rtol=1e-6)


def test_in_python_derived_references_follow_the_stock(plain):
    curve = jp.recruitment.BevertonHolt(0.8, r0=plain.r0, ssb0=plain.r0 * plain.ssb(0 * plain.pattern, plain.m))
    references = jp.risk.References.of(plain.stock, curve, ["sb_sbmsy"])
    stock = plain.stock.replace(natural_mortality=0.6 * plain.stock.natural_mortality)
    run = jp.project(
        stock, h.ConstantF(0.2), jp.recruitment.Constant(1), years=1, save="sb_sbmsy", references=references
    )
    assert_allclose(run.ssb / run["sb_sbmsy"], plain.msy(lambda f: f * plain.pattern, 0.6 * plain.m)[1], rtol=1e-6)


def test_in_python_derived_references_follow_the_rule_and_a_given_number_stays(plain):
    curve = jp.recruitment.BevertonHolt(0.8, r0=plain.r0, ssb0=plain.r0 * plain.ssb(0 * plain.pattern, plain.m))
    rule = h.Chain(h.ConstantF(0.2), h.Multiplier(0, fleets=plain.stock.fleets[:1]))

    def level(references):
        run = jp.project(plain.stock, rule, jp.recruitment.Constant(1), years=1, save="sb_sbmsy", references=references)
        return run.ssb / run["sb_sbmsy"]

    derived = jp.risk.References.of(plain.stock, curve, ["sb_sbmsy"])
    assert_allclose(derived.sb_msy, plain.msy(lambda f: f * plain.pattern, plain.m)[1], rtol=1e-6)
    assert_allclose(level(derived), plain.msy(lambda f: plain.by_gear(0, f), plain.m)[1], rtol=1e-6)
    assert_allclose(level(jp.risk.References(sb_msy=70)), 70)


SOURCES = {
    "SPM": (GROUNDFISH, {}, "{ type = 'curve', steepness = 0.7, deviations = 'none' }"),
    "Stock Synthesis": (jp.example_path("bluefin") / "Report.sso.gz", {}, "{ type = 'mean' }"),
    "MULTIFAN-CL": (
        jp.example_path("tuna-grid") / "grid" / "h0.80_fast_mlow",
        {"fisheries": {"x": "1-2", "y": "3-6"}},
        "{ type = 'curve', deviations = 'none' }",
    ),
}


def random_case(seed):
    """A source, a point, its other steps in a random order as TOML and in Python, and a change of biology."""
    rng = np.random.default_rng(seed)
    name = list(SOURCES)[seed % len(SOURCES)]
    path, options, _ = SOURCES[name]
    assessment = jp.read(path, **options)
    stock = assessment.stock()
    fleet, other = (str(x) for x in rng.choice(stock.fleets, 2, replace=False))
    by, start = round(rng.uniform(0, 2), 2), stock.first_year + 1
    ramp = (0.1 * np.asarray(stock.pattern).max() * np.linspace(0.2, 1, len(stock.ages))).round(4).tolist()
    anywhere = [
        (f"{{ rule = 'multiplier', by = {by}, fleets = '{fleet}' }}", h.Multiplier(by, fleets=[fleet])),
        (
            f"{{ rule = 'pattern', f_at_age = {ramp}, fleets = '{other}', from = {start} }}",
            h.Schedule({stock.first_year: h.Chain(), start: h.Pattern(ramp, fleets=[other])}),
        ),
    ]
    after = [
        [],
        [(f"{{ rule = 'fixed_f', f = 0.02, fleets = '{other}' }}", h.FixedF([other], 0.02))],
        [("{ rule = 'added_f', f = 0.01 }", h.AddedF(0.01))],
        [(f"{{ rule = 'shares', shares = [{{ fleets = '{other}', share = 0.2 }}] }}", h.Shares({other: 0.2}))],
    ][seed % 4]
    steps = [anywhere[i] for i in rng.permutation(2)]
    steps.insert(rng.integers(3), None)  # the place of the named F
    scale = round(rng.uniform(0.7, 1.3), 2)
    return name, assessment, ["Fmsy", "F40%"][seed // 2 % 2], [*steps, *after], scale


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_fishing_at_a_named_point_gives_a_ratio_of_1_by_every_route(tmp_path, monkeypatch, seed):
    name, assessment, named, steps, scale = random_case(seed)
    (path, _, recruitment), stock = SOURCES[name], assessment.stock()
    text = f"recruitment.r = {recruitment}" + RATIOS + harvest("a", *(x[0] if x else at(named) for x in steps))
    if name == "MULTIFAN-CL":
        text += "stock.options.fisheries = { x = '1-2', y = '3-6' }\n"
    year = stock.first_year + 2
    text += f"biology.b = [{{ type = 'scale', array = 'natural_mortality', values.{year} = {scale} }}]\n"
    text += "scenarios.a.biology = 'b'\n"
    stock = jp.biology.vary(stock, jp.biology.Scale("natural_mortality", {year: scale}))
    ratio = {"Fmsy": "f_fmsy", "F40%": "f_fspr40"}[named]
    result = run(tmp_path, text, source=path)
    assert_allclose(means(result, ratio), 1, rtol=1e-7)

    monkeypatch.setattr("jaxproj.runtime.programs.keep_programs", lambda *_, **__: None)  # to share Python's traces
    assert invoke("run", tmp_path / "scenario.toml", "--out", tmp_path / "out").exit_code == 0
    assert_allclose(pd.read_csv(tmp_path / "out" / "projections.csv")["mean"], result["projections"]["mean"], rtol=1e-8)

    # In Python, each year's F is found from the ratio alone.
    if name == "SPM":
        unfished = jp.reference.equilibrium(stock, 0.0, assessment.recruits.mean())
        curve = jp.recruitment.BevertonHolt(0.7, r0=unfished.recruits, ssb0=unfished.ssb)
        model = jp.recruitment.StockRecruit(curve)
        references = jp.risk.References.of(stock, curve, ["sb_sbmsy", "f_fmsy"])
    else:
        on_curve = jp.recruitment.StockRecruit(assessment.curve)
        model = on_curve if name == "MULTIFAN-CL" else jp.recruitment.Constant(assessment.recruits.mean())
        references = jp.risk.references(assessment, ["sb_sbmsy", "f_fmsy"])

    def projected(f):
        level = h.ConstantF(dict(enumerate(f, stock.first_year)))
        rule = h.Chain(*(x[1] if x else level for x in steps))
        return jp.project(stock, rule, model, years=3, save=[ratio, "sb_sbmsy"], references=references)

    f = optimize.fixed_point(lambda f: f / np.asarray(projected(f)[ratio][0]), np.full(3, 0.3), method="iteration")
    for quantity in ("ssb", "catch", "sb_sbmsy"):
        assert_allclose(projected(f)[quantity][0], means(result, quantity), rtol=1e-6)


@pytest.mark.slow
def test_swordfish_has_one_sb_msy_and_its_reports_give_the_sources_beside_it(tmp_path, reference):
    source = reference / "ss3" / "iotc_swo"
    status = jp.grid.status(source)
    result = run(tmp_path, "recruitment.r.type = 'mean'\nscenarios.a = {}" + RATIOS, source=source)
    assert_allclose(sb_msy(result), status.members["sb_msy"][0], rtol=1e-7)
    printed = jp.read(source).printed_references["sb_msy"]
    for lines in (result.assumptions, status.assumptions):
        assert any(f"SB_MSY is {sb_msy(result)[0]:,.0f} (the source's own is {printed:,.0f})" in x for x in lines)


def test_the_highest_f_is_the_sources_unless_one_is_typed(tmp_path):
    source = (jp.example_path("tuna-grid") / "grid" / "h0.80_fast_mlow").as_posix()
    for typed, expected in (("", 12), ("max_f = 5.0", 5)):
        (tmp_path / "scenario.toml").write_text(f"years = 2\n{typed}\nstock.source = '{source}'")
        assert open_study(tmp_path).max_f == expected
    assert inspect.signature(jp.grid.status).parameters["max_f"].default is None


@pytest.mark.slow
def test_a_named_f_that_is_out_of_reach_under_shares_is_flagged_in_the_years_that_it_decides(tmp_path):
    shares = '{ rule = "shares", shares = [{ fleets = 1, share = 0.5 }] }'
    first_catch = '{ rule = "catch", amount = 1, until = 2025 }'
    steps = harvest("a", at("F40%"), shares, '{ rule = "buffer", share = 0.1, on = "f" }', first_catch)
    path = tmp_path / "scenario.toml"
    path.write_text(f"years = 2\nstock.source = '{GROUNDFISH.as_posix()}'\n{CURVE}\n{steps}")
    built = rules.scenario(open_study(path), "a")
    problem = built.study.stock, built.rule, built.recruiting.model
    assert not jp.project(*problem, years=2, max_f=5.0).status.any()
    # F40% is above 0.1, and a tenth of it is far below that, so only the search for it meets the bound.
    run = jp.project(*problem, years=2, max_f=0.05)
    assert np.ravel(run.status).tolist() == [jp.Status.CONVERGED, jp.Status.TARGET_MISSED]


def test_derived_references_add_nothing_to_a_program_that_takes_no_ratio_of_ssb(plain):
    references = jp.risk.References.unsolved(plain.stock, plain.r0, ["sb_sb0", "sb_sbmsy", "f_fmsy"])

    def operations(*measures):
        def levels(stock, references):
            return references.following(stock, h.ConstantF(0.1), range(2025, 2028), measures)

        return len(jax.make_jaxpr(levels)(plain.stock, references).eqns)

    assert operations("ssb", "spr", "f_fmsy") == 0 < operations("sb_sbmsy")


@pytest.mark.slow
@pytest.mark.parametrize(
    "advice",
    [
        f'{CLOSED}, {{ rule = "cycle", every = 2, hold = "f" }}',
        CLOSED.replace("}", ', observation_sigma = 1e-12, observation_on = "catch" }'),
    ],
    ids=["cycle", "observed"],
)
def test_a_named_f_after_advice_is_solved_on_the_fishing_that_it_multiplies(tmp_path, plain, advice):
    result = run(tmp_path, CURVE + RATIOS + harvest("a", at("F40%"), advice, '{ rule = "f", f = "F40%", from = 2026 }'))
    assert_allclose(means(result, "spr"), 0.4, rtol=1e-8)
    assert_allclose(means(result, "f")[1:], plain.f40(lambda f: f * plain.pattern, plain.m), rtol=1e-8)
