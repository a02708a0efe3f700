"""Each key of a scenario file builds the rule, recruitment, event, stock or argument that it should.

Most cases compare what is built with the same thing written in Python, and project nothing. The slow ones run a file
to its tables. A new key fails `test_every_key_has_a_case` until a case gives it a value other than its default.
"""

import inspect
import pkgutil
import re
import tomllib
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

import jaxproj as jp
from jaxproj import biology as b
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj import risk
from jaxproj.analysis.controls import Parameters
from jaxproj.assessment.grid import Grid
from jaxproj.fit.recruitment import stock_recruit
from jaxproj.methods import scenario_file as running
from jaxproj.model.members import select_member
from jaxproj.study import rules
from tests.interface import scenario_keys
from tests.study import key_files
from tests.study.key_files import DISCARDS, FLEETS, FORECAST, MATURITY, MEMBERS, SEASONS, TUNA, WEIGHT, M, estimates


class Case(NamedTuple):
    keys: list[str]
    """The lines of TOML that are under test."""
    expected: Any = None
    """What they should build; or a function that makes that from the assessment."""
    context: tuple[str, ...] = ()
    """Further lines that they need."""
    without: tuple[str, ...] = ()
    """The usual sections that the file lacks."""


CHECKED = []


def cases(*listed):
    """Run a test on each case, and count their keys as checked."""
    CHECKED.extend(listed)
    return pytest.mark.parametrize("case", listed, ids=lambda case: "; ".join(case.keys)[:110])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return key_files.write_stocks(tmp_path_factory.mktemp("keys"))


@pytest.fixture
def path(folder, case):
    return key_files.saved(folder, key_files.file_of([*case.context, *case.keys], case.without))


@pytest.fixture
def study(path):
    """The case's file, none of whose keys may be called idle."""
    assert key_files.idle_keys(path) == []
    return running.open_study(path)


@pytest.fixture
def expected(case, study):
    return case.expected(study.source) if inspect.isfunction(case.expected) else case.expected


def assert_same(built, expected):
    """The same classes, names, years and numbers, throughout two pytrees."""
    (leaves, outline), (expected_leaves, expected_outline) = map(jax.tree.flatten, (built, expected))
    assert outline == expected_outline
    for leaf, expected_leaf in zip(leaves, expected_leaves, strict=True):
        if isinstance(leaf, str) or (
            isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        ):
            assert leaf == expected_leaf
        else:
            assert np.shape(leaf) == np.shape(expected_leaf)
            np.testing.assert_allclose(leaf, expected_leaf, rtol=1e-6)


def assert_has(built, attributes):
    assert_same({name: getattr(built, name) for name in attributes}, attributes)


# The history of the usual stock, which spawns at the start of the year. Recruits come a year after their parents.
NUMBERS, F_AT_AGE = (table.loc["a"] for table in estimates("one").values())
RECRUITS, SSB = NUMBERS[1], NUMBERS @ (WEIGHT * MATURITY)
SSB_PER_RECRUIT = np.exp(-M * np.arange(4)) / [1, 1, 1, 1 - np.exp(-M)] @ (WEIGHT * MATURITY)
RECENT, THEIR_PARENTS = RECRUITS.loc[2018:2024].to_numpy(), SSB.loc[2017:2023].to_numpy()
MEMBERS_SSB = estimates("three")["numbers"] @ (WEIGHT * MATURITY)

SPLIT = (SEASONS, "stock.options.fisheries = {x='1-2', y='3-6'}")
LOW, LOWER = "thresholds.low = {value=390}", "thresholds.lower = {value=370}"
HIGH_F = "thresholds.high = {quantity='f', above=true, value=0.8}"


def pattern(f_at_age):
    """As a stock of one season, fleet and group holds it."""
    return np.reshape(f_at_age, (1, 1, 1, 4))


# Harvest steps


def step(kind, keys, rule, *context):
    return Case([f"scenarios.a.harvest = [{{rule='{kind}', {keys}}}]"], rule, context)


def with_keys(case, keys, wrapper):
    """A step with further keys, which put its rule inside another."""

    def wrapped(source):
        return wrapper(case.expected(source) if inspect.isfunction(case.expected) else case.expected)

    return Case([f"{case.keys[0].removesuffix('}]')}, {keys}}}]"], wrapped, case.context)


def catches_of_c(source):
    catches = jp.project(source.members[2].stock(), h.ConstantF(0.4), r.Constant(200), years=4).catch[0]
    return h.FixedCatch(dict(enumerate(catches, 2025)))


STEP_OF_EACH_KIND = {
    "f": step("f", "f=0.4", h.ConstantF(0.4)),
    "added_f": step("added_f", "f=0.1", h.AddedF(0.1)),
    "catch": step("catch", "amount=90, unit='numbers'", h.FixedCatch(90, unit="numbers")),
    "cap": step("cap", "amount=100, unit='numbers'", h.Cap(100, unit="numbers")),
    "sloped": step(
        "sloped", "f=0.5, trigger=500, alpha=0.1, cutoff=150", h.Sloped(0.5, trigger=500, alpha=0.1, cutoff=150)
    ),
    "forty_ten": step(
        "forty_ten", "f=0.5, trigger=600, alpha=0.2, cutoff=150", h.FortyTen(0.5, trigger=600, alpha=0.2, cutoff=150)
    ),
    "ssb_target": step("ssb_target", "ssb=100, next_f=0.2", h.SsbTarget(100, next_f=0.2), FLEETS),
    "cap_by": step("cap_by", "steps='s'", h.CapBy(h.Chain(h.ConstantF(0.3))), "steps.s = [{rule='f', f=0.3}]"),
    "buffer": step("buffer", "share=0.8", h.Buffer(0.8)),
    "shares": step("shares", "shares=[{share=0.3, fleets=['gear 2']}]", h.Shares({("gear 2",): 0.3}), FLEETS),
    "multiplier": step("multiplier", "by=0.8, fleets=['gear 2']", h.Multiplier(0.8, fleets="gear 2"), FLEETS),
    "fixed_f": step("fixed_f", "fleets=['gear 1'], f=0.1", h.FixedF("gear 1", 0.1), FLEETS),
    "pattern": step("pattern", "f_at_age=[0.1, 0.2, 0.3, 0.4]", h.Pattern([0.1, 0.2, 0.3, 0.4])),
    "catches": step(
        "catches",
        "catches=[{amount=30, ages=[1, 2], unit='numbers'}]",
        h.FixedCatches(h.Catch(30, ages=(1, 2), unit="numbers")),
    ),
    "recent_catch": step(
        "recent_catch",
        "fleets=['y'], by=0.8",
        lambda source: select_member(Grid(jp.Assessments(members=(source,))).recent_catches(["y"], by=0.8), 0),
        *SPLIT,
    ),
    "limits": step(
        "limits",
        "limits=[{amount=10, ages=[1, 2], unit='numbers'}]",
        h.CatchLimits(h.Catch(10, ages=(1, 2), unit="numbers")),
    ),
    "change_limit": step("change_limit", "change=0.02, down=0.03", h.ChangeLimit(0.02, down=0.03)),
    "implementation_error": step(
        "implementation_error",
        "sigma=0.2, rho=0.4, on='f', unbiased='median'",
        h.ImplementationError(0.2, rho=0.4, on="f", unbiased="median"),
    ),
    "index_trend": step(
        "index_trend",
        "previous_catch=80, years=3, up=1.5, down=3, index='ssb', sigma=0.1, lag=1",
        h.IndexTrend(previous_catch=80, years=3, up=1.5, down=3, index="ssb", sigma=0.1, lag=1),
    ),
}


@cases(
    *STEP_OF_EACH_KIND.values(),
    *(
        with_keys(
            case, "from=2026, until=2027", lambda rule: h.Schedule({2025: h.Chain(), 2026: rule, 2028: h.Chain()})
        )
        for case in STEP_OF_EACH_KIND.values()
    ),
    step("f", "f={2025=0.4, 2027=0.2}", h.ConstantF({2025: 0.4, 2027: 0.2})),
    step("f", "f='F40%'", lambda source: h.ConstantF(jp.reference.spr(source.stock(), 0.4).f)),
    step("added_f", "f={2027=0.2}", h.AddedF({2025: 0, 2027: 0.2})),
    step("catch", "amount={2025=90, 2026=80}", h.FixedCatch({2025: 90, 2026: 80})),
    step("sloped", "f=0.5, trigger='low', cutoff='lower'", h.Sloped(0.5, trigger=390, cutoff=370), LOW, LOWER),
    step("forty_ten", "f=0.5, trigger=500", h.FortyTen(0.5, trigger=500, alpha=0.25)),
    step("forty_ten", "f=0.5, trigger=500, on='catch'", h.FortyTen(0.5, trigger=500, on="catch")),
    step("ssb_target", "ssb='low'", h.SsbTarget(390), LOW),
    step(
        "catches_of",
        "scenario='b', member='c', from=2026, until=2026",
        lambda source: h.Schedule({2025: h.Chain(), 2026: catches_of_c(source), 2027: h.Chain()}),
        *(MEMBERS, "recruitment.r = {type='constant', value=200}", "scenarios.b.harvest = [{rule='f', f=0.4}]"),
    ),
    step("buffer", "share={2027=0.7}, on='f'", h.Buffer({2025: 1, 2027: 0.7}, on="f")),
    step("buffer", "p_star=0.4, sigma=0.5", h.Buffer(p_star=0.4, sigma=0.5)),
    step("multiplier", "by={2026=0.5}", h.Multiplier({2025: 1, 2026: 0.5})),
    step("pattern", f"fleets=[2], f_at_age={[0.1] * 30}", h.Pattern([0.1] * 30, fleets="gear 2"), FLEETS),
    step("pattern", "f_years=[2020, 2022]", h.Pattern(pattern(F_AT_AGE.loc[2020:2022].mean()))),
    step(
        "pattern",
        "f_years=[2020, 2022], f_average='geometric'",
        h.Pattern(pattern(F_AT_AGE.loc[2020:2022].prod() ** (1 / 3))),
    ),
    step(
        "catches",
        "catches=[{amount=5e4, season=2, fleets='x'}, {amount=6e4, fleets='y'}]",
        h.FixedCatches(h.Catch(5e4, season=1, fleets="x"), h.Catch(6e4, fleets="y")),
        *SPLIT,
    ),
    step(
        "limits",
        "limits=[{amount=5e4, season=2, fleets='y'}]",
        h.CatchLimits(h.Catch(5e4, season=1, fleets="y")),
        *SPLIT,
    ),
    step(
        "limits",
        "limits=[{amount={2024=1e5, 2025=2e5}}], reset_season=3, caught=[7e4]",
        h.CatchLimits(h.Catch({2024: 1e5, 2025: 2e5}), reset_season=2, caught=[7e4]),
        SEASONS,
    ),
    step("change_limit", "change=0.1, previous_catch=300", h.ChangeLimit(0.1, previous_catch=300)),
    step("index_trend", "previous_catch=80, past=[700, 650]", h.IndexTrend(previous_catch=80, past=[700, 650])),
    Case(
        ["fleet_groups.g = [2]"],
        h.Multiplier(0.8, fleets="gear 2"),
        (FLEETS, "scenarios.a.harvest = [{rule='multiplier', by=0.8, fleets='g'}]"),
    ),
)
def test_a_step_builds_its_rule(study, expected):
    assert_same(rules.scenario(study, "a").rule, h.Chain(expected))


@cases(
    *(
        with_keys(
            case,
            "observation_sigma=0.2, observation_rho=0.3, observation_on='catch', observation_unbiased='median'",
            lambda rule: h.ObservationError(rule, sigma=0.2, rho=0.3, on="catch", unbiased="median"),
        )
        for kind, case in STEP_OF_EACH_KIND.items()
        if kind not in ("fixed_f", "index_trend")
    ),
    with_keys(STEP_OF_EACH_KIND["sloped"], "observation_sigma=0.2", lambda rule: h.ObservationError(rule, sigma=0.2)),
)
def test_a_step_is_observed_with_error(path, case):
    """Some of these are idle, for a step that does not look at the stock. `test_key_warnings` says which."""
    study = running.open_study(path)
    assert_same(rules.scenario(study, "a").rule, h.Chain(case.expected(study.source)))


CYCLE = Case(
    ["scenarios.a.harvest = [{rule='sloped', f=0.5, trigger=500}, {rule='cycle', every=2, lag=1, hold='f'}]"],
    h.Chain(h.Cycle(h.Chain(h.Sloped(0.5, trigger=500)), every=2, lag=1, hold="f")),
)


@cases(
    CYCLE,
    Case(
        [
            "scenarios.a.harvest = [{rule='f', f=0.4, from=2026, until=2026}"
            ", {rule='cycle', every=2, from=2026, until=2027}]"
        ],
        h.Chain(
            h.Schedule(
                {
                    2025: h.Chain(),
                    2026: h.Cycle(
                        h.Chain(h.Schedule({2025: h.Chain(), 2026: h.ConstantF(0.4), 2027: h.Chain()})), every=2
                    ),
                    2028: h.Chain(),
                }
            )
        ),
    ),
    Case(
        [
            "steps.s = [{rule='f', f=0.4}, {rule='buffer', share=0.9}]",
            "steps.t = [{rule='cap', amount=80}]",
            "scenarios.a.harvest = ['s', {rule='implementation_error', sigma=0.2}, {use='t'}]",
        ],
        h.Chain(h.ConstantF(0.4), h.Buffer(0.9), h.ImplementationError(0.2), h.Cap(80)),
    ),
)
def test_steps_combine_in_order(study, expected):
    assert_same(rules.scenario(study, "a").rule, expected)


# Recruitment


def recruits(kind, keys, model, *context):
    return Case([f"recruitment.r = {{type='{kind}', {keys}}}"], model, context)


def modified(case):
    """An entry with the keys that every type takes. They apply in this order, whatever the order in the file."""
    keys = "extinct_below=10, amounts={2027=100}, hockey_stick=400, covariates=[{values={2026=2}, slope=0.1}]"
    model = r.Covariate(case.expected, {2025: 0, 2026: 2}, slope=0.1)
    model = r.Extinction(r.Given(r.HockeyStickCut(model, threshold=400), {2027: 100}), threshold=10)
    return Case([f"{case.keys[0].removesuffix('}')}, {keys}}}"], model, case.context)


def fitted(source, **options):
    return stock_recruit(THEIR_PARENTS, RECENT, years=np.arange(2018, 2025), stock=source.stock(), **options)


PARTS = "recruitment.x = {type='constant', value=200}", "recruitment.y = {type='constant', value=250}"
PARTS += ("scenarios.a.recruitment = 'r'",)
YEARS = "years=[2018, 2024]"
SIZE = "replicates = 20", "seed = 7"
PER_SPAWNER = RECENT / THEIR_PARENTS
IS_LOW = THEIR_PARENTS < 390
RECRUITMENT_OF_EACH_TYPE = [
    recruits("resample", YEARS, r.Resample(RECENT)),
    recruits("empirical", YEARS, r.Empirical(RECENT)),
    recruits("inverse_gaussian", YEARS, r.InverseGaussian.fit(RECENT)),
    recruits("mean", YEARS, r.Constant(RECENT.mean())),
    recruits("constant", "value=200", r.Constant(200)),
    recruits(
        "curve",
        "steepness=0.7, r0=250, ssb0=900, sigma=0.3, rho=0.4",
        r.StockRecruit(r.BevertonHolt(0.7, r0=250, ssb0=900), sigma=0.3, rho=0.4),
    ),
    recruits(
        "bootstrap",
        f"curves=['ricker', 'fixed-hockey-stick'], breakpoint=380, autocorrelated=false, {YEARS}",
        jp.fitting.bootstrap(
            THEIR_PARENTS, RECENT, curves=["ricker", "fixed-hockey-stick"], breakpoint=380, draws=20, seed=7
        ).model(autocorrelated=False),
        *SIZE,
    ),
    recruits(
        "two_pools",
        f"threshold=390, {YEARS}",
        r.TwoPools(r.Resample(RECENT, weights=1.0 * IS_LOW), r.Resample(RECENT, weights=1.0 * ~IS_LOW), threshold=390),
    ),
    recruits(
        "periods", "periods={2025='y', 2027='x'}", r.Schedule({2025: r.Constant(250), 2027: r.Constant(200)}), *PARTS
    ),
    recruits(
        "mixture",
        "models={x=0.3, y=0.7}",
        r.Mixture([r.Constant(200), r.Constant(250)], probabilities={2025: [0.3, 0.7], 2026: [0.3, 0.7]}),
        *PARTS,
    ),
]


@cases(
    *RECRUITMENT_OF_EACH_TYPE,
    *map(modified, RECRUITMENT_OF_EACH_TYPE),
    recruits("resample", f"{YEARS}, per_spawner=true", r.PerSpawner(r.Resample(PER_SPAWNER))),
    recruits("empirical", f"{YEARS}, per_spawner=true", r.PerSpawner(r.Empirical(PER_SPAWNER))),
    recruits("inverse_gaussian", f"{YEARS}, per_spawner=true", r.PerSpawner(r.InverseGaussian.fit(PER_SPAWNER))),
    recruits("mean", f"{YEARS}, per_spawner=true", r.PerSpawner(r.Constant(PER_SPAWNER.mean()))),
    recruits("constant", "value=200, hockey_stick='low'", r.HockeyStickCut(r.Constant(200), threshold=390), LOW),
    recruits(
        "curve",
        "steepness=0.7, r0=250, deviations='none'",
        r.StockRecruit(r.BevertonHolt(0.7, r0=250, ssb0=250 * SSB_PER_RECRUIT)),
    ),
    recruits(
        "curve",
        "steepness=0.7, ssb0=900, sigma=0.3",
        r.StockRecruit(r.BevertonHolt(0.7, r0=900 / SSB_PER_RECRUIT, ssb0=900), sigma=0.3),
    ),
    recruits(
        "curve",
        "steepness=0.7, r0=250, ssb0=900, sigma=0.3, rho=0.4, autocorrelated=true",
        lambda _: r.StockRecruit(r.BevertonHolt(0.7, r0=250, ssb0=900), sigma=0.3, rho=0.4).continuing(
            RECRUITS[2025] * (0.3 * 900 + 2.5 * SSB[2024]) / (2.8 * 250 * SSB[2024]), year=2025
        ),
    ),
    recruits(
        "curve",
        "forecast=true",
        lambda source: source.forecast().scaled(r.StockRecruit(source.curve, sigma=source.sigma)),
        FORECAST,
    ),
    Case(
        ["scenarios.a.recruitment = 'y'"],
        r.Constant(250),
        (*PARTS[:2], "scenarios.b.recruitment = 'x'"),
        ("recruitment",),
    ),
)
def test_an_entry_builds_its_recruitment(study, expected):
    assert_same(rules.scenario(study, "a").recruiting.model, expected)


@pytest.mark.slow
@cases(
    recruits("curve", f"fit='ricker', {YEARS}", {"curve": "ricker"}),
    recruits("curve", f"fit='beverton-holt', {YEARS}, condition='f_msy'", {"condition": "f_msy"}),
    recruits(
        "curve", f"fit='beverton-holt', {YEARS}, priors={{steepness=[0.6, 0.1]}}", {"priors": {"steepness": (0.6, 0.1)}}
    ),
)
def test_a_curve_is_fitted_as_python_fits_it(study, expected):
    fit = fitted(study.source, **{"curve": "beverton-holt"} | expected)
    assert_same(rules.scenario(study, "a").recruiting.model, r.StockRecruit(fit.curve, sigma=fit.sigma))


@pytest.mark.slow
@cases(recruits("curve", f"fit='ricker', {YEARS}, deviations='resampled'", None))
def test_a_fits_residuals_are_resampled(study):
    model = rules.scenario(study, "a").recruiting.model
    assert model.sigma is None
    assert_same(model.residuals, fitted(study.source, curve="ricker").residuals)


# Biology


def changes(entry, expected, *context):
    return Case([f"biology.b = [{entry}]", "scenarios.a.biology = 'b'"], expected, context)


CHANGE_OF_EACH_TYPE = [
    changes(
        "{type='path', array='natural_mortality', values={2025=0.3, 2028=0.6}, ramp=true, ages=[1, 2]}",
        [b.Path("natural_mortality", {2025: 0.3, 2028: 0.6}, ramp=True, ages=(1, 2))],
    ),
    changes(
        "{type='scale', array='weight', values={2025=1, 2028=2}, ramp=true, ages=[2, 3]}",
        [b.Scale("weight", {2025: 1, 2028: 2}, ramp=True, ages=(2, 3))],
    ),
    changes(
        "{type='noise', array='weight', cv=0.3, each='replicate', by=['age'], upper=2.1, ages=[2, 4]}",
        [b.Noise("weight", cv=0.3, each="replicate", by=["age"], upper=2.1, ages=(2, 4))],
    ),
]
PLAICE = f"stock.source = '{jp.example_path('plaice').as_posix()}'", "stock.fbar = [2, 6]"
CELLS, CHOSEN = "array='selectivity', fleets=[2], groups=['male']", {"fleets": ["gear 2"], "groups": ["male"]}


@cases(
    *CHANGE_OF_EACH_TYPE,
    changes(f"{{type='path', values=0.5, {CELLS}}}", [b.Path("selectivity", 0.5, **CHOSEN)], FLEETS),
    changes(f"{{type='scale', values=0.5, {CELLS}}}", [b.Scale("selectivity", 0.5, **CHOSEN)], FLEETS),
    changes(f"{{type='noise', cv=0.5, {CELLS}}}", [b.Noise("selectivity", cv=0.5, **CHOSEN)], FLEETS),
    changes("{type='forecast'}", lambda source: [*source.forecast().biology, *source.forecast().selectivity], FORECAST),
    changes(
        "{type='forecast', fishing=true}",
        lambda source: [*source.forecast().biology, *source.forecast().fishing],
        FORECAST,
    ),
    changes(
        "{type='resample', biology_years=[2010, 2012], selectivity_years=[2000, 2009], averaged=true}",
        lambda source: b.resampled(source, biology_years=(2010, 2012), selectivity_years=(2000, 2009), averaged=True),
        *PLAICE,
    ),
    Case([PLAICE[1]], [], PLAICE[:1]),
    Case([FORECAST], lambda source: [*source.forecast().biology, *source.forecast().selectivity]),
    Case(["scenarios.a.biology = []"], [], (FORECAST,)),
    Case(
        ["scenarios.a.biology = ['second', 'first']"],
        [b.Path("weight", 2.0), b.Scale("weight", 0.5)],
        (
            "biology.first = [{type='scale', array='weight', values=0.5}]",
            "biology.second = [{type='path', array='weight', values=2}]",
        ),
    ),
)
def test_an_entry_changes_the_biology(study, expected):
    stock = study.source.stock()
    assert_same(study.with_biology_of("a").stock, b.vary(stock, *expected) if expected else stock)


# Thresholds and references


def threshold(keys, event, *context):
    return Case([f"thresholds.t = {{{keys}}}"], event, context)


BLUEFIN = f"stock.source = '{(jp.example_path('bluefin') / 'Report.sso.gz').as_posix()}'"
BOTH_LOW = risk.Below(390.0), risk.Below(370.0)


@cases(
    threshold("value=390", risk.Below(390.0)),
    threshold(
        "value=600, quantity='biomass', above=true, years=[2026, 2028], when='median'",
        risk.Above(600.0, quantity="biomass", years=(2026, 2028), when="median"),
    ),
    threshold("virgin=0.4", risk.Below(0.4 * 1200), key_files.PRINTED),
    threshold("benchmark=0.3", risk.Below(0.3 * 1100), key_files.PRINTED),
    threshold("value=390, years=2026", risk.Below(390.0, years=2026)),
    threshold("value=390, when=0.5", risk.Below(390.0, when=0.5)),
    threshold("percentile=20, history_years=[2016, 2020]", risk.Below(SSB.loc[2016:2020].quantile(0.2))),
    threshold("lowest=3, history_years=[2015, 2024]", risk.Below(SSB.loc[:2024].nsmallest(3).mean())),
    threshold("unfished=0.4, history_years=[2018, 2024]", risk.Below(0.4 * RECENT.mean() * SSB_PER_RECRUIT)),
    threshold("unfished=0.4, recruitment='y'", risk.Below(0.4 * 250 * SSB_PER_RECRUIT), *PARTS[1:]),
    threshold(
        "percentile=50, history_years=[2015, 2024], per_member=true",
        risk.Below(jp.by_member(MEMBERS_SSB.loc[:, :2024].groupby("member").median().to_numpy())),
        MEMBERS,
    ),
    Case(
        ["stock.point_estimate = 'b'"],
        risk.Below(MEMBERS_SSB["b"].loc[:2024].median()),
        (MEMBERS, "thresholds.t = {percentile=50, history_years=[2015, 2024]}"),
    ),
    threshold("all=['low', 'lower'], years=2027", risk.AllOf(*BOTH_LOW, years=2027), LOW, LOWER),
    threshold("any=['low', 'lower']", risk.AnyOf(*BOTH_LOW), LOW, LOWER),
    threshold("none=['low', 'lower'], when='max_yearly'", risk.NoneOf(*BOTH_LOW, when="max_yearly"), LOW, LOWER),
    threshold("quantity='green', when='mean_yearly'", risk.Green(when="mean_yearly"), SEASONS),
)
def test_a_threshold_builds_its_event(study, expected):
    assert_same(study.event("t"), expected)


ON_SB0, ON_MSY = "thresholds.t = {quantity='sb_sb0', value=0.4}", "thresholds.t = {quantity='sb_sbmsy', value=1}"
RISING = "biology.b = [{type='scale', array='natural_mortality', values={2027=1.5}}]", "scenarios.a.biology = 'b'"


@cases(
    Case(
        ["references.rescale = true", "references.recruit_years = [2018, 2024]"],
        {"sb0": RECENT.mean() * SSB_PER_RECRUIT},
        (ON_SB0, "recruitment.r = {type='constant', value=200}"),
    ),
    Case(["recruitment.r = {type='constant', value=200}"], {"sb0": 200 * SSB_PER_RECRUIT}, (ON_SB0,)),
    Case(
        ["references.msy = 'fitted'"],
        lambda source: {"sb_msy": jp.reference.msy(source.stock(), source.curve).ssb},
        (SEASONS, ON_MSY),
    ),
    Case(
        ["references.msy = 'reported'"],
        lambda source: {"sb_msy": risk.references(source, ["sb_sbmsy"], msy="reported").sb_msy},
        (SEASONS, ON_MSY),
    ),
    Case(["references.sb0 = 'virgin'"], {"sb0": 1200.0}, (key_files.PRINTED, ON_SB0)),
    Case(
        ["thresholds.t = {quantity='catch at: s', value=50}"],
        {"rules": {"s": h.Chain(h.ConstantF(0.3))}},
        ("steps.s = [{rule='f', f=0.3}]",),
    ),
    Case(["thresholds.t = {quantity='change: ssb', value=0.9}"], {"last_year": {"ssb": SSB[2024]}}),
    Case(["references.biology = 2027"], {"biology": 2027}, (ON_SB0, *RISING)),
    Case(["references.biology = 'last'"], {"biology": 2028}, (ON_SB0, *RISING)),
    Case(["references.biology = 'assessment'"], {"biology": None}, (ON_SB0, *RISING)),
    Case(["catch_groups.g = {fleets=[2], ages=[3, 5]}"], {"groups": (("g", (("gear 2",), (3, 5))),)}, (FLEETS,)),
)
def test_the_references_are_those_asked_for(study, expected):
    assert_has(rules.scenario(study, "a", measures=study.measures).references, expected)


# The stock, and the size of the simulation


@cases(
    Case(["stock.source = 'other'"], {"numbers": estimates("other")["numbers"].to_numpy()[-1:]}),
    Case(["stock.options.spawn_time = 0.6"], {"spawn_time": 0.6}),
    Case(["stock.f_years = [2020, 2022]"], {"pattern": pattern(F_AT_AGE.loc[2020:2022].mean())}),
    Case(
        ["stock.f_years = [2020, 2022]", "stock.f_average = 'geometric'"],
        {"pattern": pattern(F_AT_AGE.loc[2020:2022].prod() ** (1 / 3))},
    ),
    Case([SEASONS], {"groups": ("region 1", "region 2", "region 3")}),
    Case(["stock.regions = 'pool'"], lambda _: {"numbers": jp.read(TUNA, regions="pool").stock().numbers}, (SEASONS,)),
    Case(["stock.bootstraps = 'others'"], {"names": ("d", "e", "f")}),
    Case(["stock.weights = 'uneven.csv'"], {"weights": np.array([1, 2, 5])}, (MEMBERS,)),
)
def test_the_stock_is_read_as_asked(study, expected):
    assert_has(study.stock, expected)


@cases(
    Case(["years = 3", "replicates = 20", "seed = 7"], {"years": 3, "replicates": 20, "key": jax.random.key(7)}),
    Case(["last_year = 2030"], {"years": 6, "replicates": 1000, "key": jax.random.key(0)}, without=("years",)),
    Case([MEMBERS], {"replicates": 334}),
    Case(["stock.source = 'uncertain'"], {"replicates": 1}),
    Case(["stock.source = 'uncertain'", "stock.uncertainty = false"], {"replicates": 1000}),
    Case(["max_f = 0.1"], {"max_f": 0.1}, ("scenarios.a.harvest = [{rule='catch', amount=90}]",)),
)
def test_the_simulation_has_the_size_and_seed_asked_for(study, expected):
    assert_same({name: study.options[name] for name in expected}, expected)


# Analyses

CURVE_KEYS = "{type='curve', steepness=0.7, r0=250, ssb0=900, sigma=0.3}"
CURVE = r.StockRecruit(r.BevertonHolt(0.7, r0=250, ssb0=900), sigma=0.3)
# Scenario b and the last thresholds are chosen, so that taking the first or all of them would show.
CHOICES = (
    *(LOW, LOWER, "thresholds.lowest = {value=350}", "seed = 7", "replicates = 20"),
    f"recruitment.s = {CURVE_KEYS}",
    "scenarios.a.harvest = [{rule='f', f=0.9}]",
    "scenarios.a.recruitment = 'r'",
    "scenarios.b = {recruitment='s', harvest=[{rule='f', f=0.4}, {rule='buffer', share=0.8}]}",
)
OF_B = {"recruitment": CURVE, "replicates": 20, "key": jax.random.key(7), "max_f": 5.0}
RULE_OF_B = h.Chain(h.ConstantF(0.4), h.Buffer(0.8))
OPEN_F = Parameters(h.Chain(h.ConstantF(0), h.Buffer(0.8)), ["f"], field="control")
OPEN_CATCH = Parameters(h.Chain(h.FixedCatch(0), h.Buffer(0.8)), ["catch"], field="control")


def analysis(keys, function, *context, **arguments):
    return Case([keys], (f"jaxproj.analysis.{function}", OF_B | arguments), (*CHOICES, *context))


class Called(Exception):
    """Carries the arguments of a call, by name."""


@cases(
    analysis(
        "profile = {scenarios=['b'], thresholds=['lower'], upper=200, points=5, control='catch'}",
        "profiles:profile",
        events=[risk.Below(370.0)],
        levels=np.array([0, 50, 100, 150, 200]),
        rule=OPEN_CATCH,
        years=4,
    ),
    analysis(
        "profile = {scenarios=['b'], upper=2}",
        "profiles:profile",
        events=[*BOTH_LOW, risk.Below(350.0)],
        levels=np.arange(201) / 100,
        rule=OPEN_F,
    ),
    analysis(
        "matrix = {scenarios=['b'], thresholds=['lower'], controls={f=[0.2, 0.6], share=[0.5]}, by_year=true}",
        "strategy:matrix",
        events={"probability: lower": risk.Below(370.0)},
        controls={"ConstantF.f": [0.2, 0.6], "Buffer.share": [0.5]},
        by_year=True,
        rule=RULE_OF_B,
        years=4,
    ),
    *(
        analysis(
            f"{name} = {{scenarios=['b'], thresholds=['lower'], probabilities=[0.5, 0.8], upper=200, control='catch'}}",
            "risk_levels:f_ssb",
            events=[risk.Below(370.0)],
            probability=[0.5, 0.8],
            upper=200.0,
            rule=OPEN_CATCH,
            years=4,
        )
        for name in ("f_ssb", "rebuild")
    ),
    analysis("f_ssb = {scenarios=['b'], probabilities=[0.5]}", "risk_levels:f_ssb", rule=OPEN_F, upper=None),
    analysis(
        "p_star = {scenarios=['b'], thresholds=['higher'], year=2027, probabilities=[0.3], upper=900, unit='numbers'}",
        "overfishing:p_star",
        HIGH_F,
        "thresholds.higher = {quantity='f', above=true, value=0.9}",
        overfishing=[risk.Above(0.9, quantity="f")],
        year=2027,
        probability=[0.3],
        upper=900.0,
        unit="numbers",
        rule=RULE_OF_B,
    ),
    analysis(
        "max_mean_yield = {scenarios=['b'], over=[2027, 2028], unit='numbers'}",
        "mean_yield:max_mean_yield",
        over=(2027, 2028),
        unit="numbers",
        rule=OPEN_F,
    ),
    analysis(
        "max_median_yield = {scenarios=['b'], over=[2027, 2028], unit='numbers', share=0.9}",
        "median_yield:max_median_yield",
        over=(2027, 2028),
        unit="numbers",
        share=0.9,
        rule=OPEN_F,
    ),
    analysis(
        "tuning = {scenario='b', bounds={f=[0.1, 1.5]}, threshold='lower', limits=[0.3, 0.5], also={lowest=0.2}"
        ", variation_penalty=50}",
        "trade_off:trade_off",
        rule=RULE_OF_B,
        bounds={"ConstantF.f": (0.1, 1.5)},
        risk=risk.Below(370.0),
        limits=[0.3, 0.5],
        also={"lowest": (risk.Below(350.0), 0.2)},
        objective=jp.tuning.MeanCatch(variation=50.0),
        target=None,
    ),
    analysis(
        "tuning = {scenario='b', bounds={f=[0.1, 1.5]}, target='good', probability=0.3, at_least=true}",
        "tuning:tune",
        "thresholds.good = {value=400, above=true, when='mean_yearly'}",
        target=risk.Above(400.0, when="mean_yearly"),
        probability=0.3,
        at_least=True,
    ),
)
def test_an_analysis_is_given_its_arguments(path, expected, monkeypatch):
    function, arguments = expected
    signature = inspect.signature(pkgutil.resolve_name(function))

    def stop(*positional, **named):
        raise Called(dict(zip(signature.parameters, positional, strict=False)) | named)

    monkeypatch.setattr(function.replace(":", "."), stop)
    monkeypatch.setattr(running, "projection_tables", lambda *_: {})
    monkeypatch.setattr(running, "history_table", lambda _: None)
    with pytest.raises(Called) as call:
        jp.scenario.run(path)
    assert_same({name: call.value.args[0][name] for name in arguments}, arguments)


# Status and strategy

GRID_KEYS = "limits={sb_sbmsy=1.5}, msy='fitted', rescale=true, recruit_years=[2010, 2020], recruitment='curve'"
GRID_KEYS += ", catch={x=0.8}, effort={y=0.7}, base_catch={x=1e5}"
GRID_ARGUMENTS = {
    "limits": {"sb_sbmsy": 1.5},
    "msy": "fitted",
    "rescale": True,
    "recruit_years": (2010, 2020),
    "recruitment": "curve",
    "catch": {"x": 0.8},
    "effort": {"y": 0.7},
    "base_catch": {"x": 1e5},
    "years": 4,
    "f_years": (2018, 2020),
    "max_f": 3.0,
}


def of_grid(name, keys, *context, **arguments):
    context = *SPLIT, "stock.f_years = [2018, 2020]", "max_f = 3", *context
    call = name, GRID_ARGUMENTS | arguments
    return Case([f"{name} = {{{GRID_KEYS}{keys}}}"], call, context, without=("scenarios", "recruitment"))


@cases(
    of_grid("status", "", *SIZE, replicates=20, seed=7),
    *(of_grid(name, ", deterministic=true", deterministic=True) for name in ("status", "strategy")),
    of_grid(
        "strategy",
        ", low_catch=1e4, low_catch_rate=0.5, risk=0.2, risk_years=[2026, 2028], scaled=['y']",
        low_catch=1e4,
        low_catch_rate=0.5,
        risk=0.2,
        risk_years=(2026, 2028),
        scaled=["y"],
    ),
)
def test_a_grid_table_builds_the_job_of_the_python_call(path, study, expected, monkeypatch):
    name, arguments = expected

    def stop(job, _):
        built = {"stock": job.study.stock, "model": job.recruitment.model, "rule": job.control}
        raise Called(dict(job.keys) | job.options | built | {"references": job.references(["sb_sbmsy"])})

    monkeypatch.setattr(f"jaxproj.methods.grid.{name}.{name}_of", stop)
    with pytest.raises(Called) as of_file:
        jp.scenario.run(path)
    with pytest.raises(Called) as of_call:
        getattr(jp.grid, name)(study.source, **arguments)
    assert_same(of_file.value.args, of_call.value.args)
    kept = arguments.keys() - {"f_years", "seed"}
    assert_same({key: of_file.value.args[0][key] for key in kept}, {key: arguments[key] for key in kept})


HEAVIER = "biology.heavier = [{type='scale', array='all_weights', values={2027=1.2}}]"


@pytest.mark.slow
@cases(
    Case(
        [f"{name} = {{biology='heavier', limits={{sb_sbmsy=1.6, f_fmsy=1}}}}" for name in ("status", "strategy")],
        context=(HEAVIER, f"recruitment.r = {CURVE_KEYS}", *SIZE),
        without=("scenarios",),
    )
)
@pytest.mark.filterwarnings("ignore:No .* for lack of a stock-recruit curve")
def test_a_grid_table_follows_the_files_recruitment_and_biology(path, study):
    stock, ratios = b.vary(study.source.stock(), b.Scale("all_weights", {2027: 1.2})), ["sb_sbmsy", "f_fmsy"]
    references = risk.References.of(stock, CURVE.curve, ratios)
    projection = jp.project(stock, h.ConstantF(1), CURVE, save=ratios, references=references, **OPTIONS)
    parts = run(path).parts
    future = parts["status"].by_year.query("year >= 2025")
    for name in ("ssb", "catch", *ratios):
        np.testing.assert_allclose(future[name], np.ravel(projection[name].T), rtol=1e-8)
    np.testing.assert_allclose(parts["strategy"].by_year["ssb"], projection.ssb.mean(axis=0), rtol=1e-8)
    within = parts["strategy"].table("sb_sbmsy").iloc[0, -4:].to_numpy(float)
    np.testing.assert_allclose(within, np.mean(projection["sb_sbmsy"] >= 1.6, axis=0), atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No recent SB/SB_F=0")
def test_a_status_follows_the_forecasts_biology_and_is_random_by_default(folder):
    source = jp.read(folder / "forecast.sso")
    future = jp.grid.status(source, years=3, recruitment="curve").by_year.query("year >= @source.base.first_year")
    stock, model = b.vary(source.stock(), *source.forecast().biology), r.StockRecruit(source.curve, sigma=source.sigma)
    projection = jp.project(stock, h.ConstantF(1), model, years=3, replicates=1000, key=jax.random.key(0))
    np.testing.assert_allclose(future["ssb"], np.ravel(projection.ssb.T), rtol=1e-8)


# Whole files

OPTIONS = {"years": 4, "replicates": 20, "key": jax.random.key(7)}
RESAMPLED = f"recruitment.r = {{type='resample', {YEARS}}}"


def run(path):
    result, idle = key_files.with_warnings(jp.scenario.run, path)
    assert idle == []
    return result


def assert_projects_as(path, stock, rule, recruitment):
    means = run(path).tables["projections"].set_index("quantity")["mean"]
    projection = jp.project(stock, rule, recruitment, **OPTIONS)
    for quantity in ("ssb", "catch", "recruits"):
        np.testing.assert_allclose(means[quantity], np.mean(projection[quantity], axis=0), rtol=1e-8)


def whole(listed, *context):
    return cases(*(case._replace(context=(*dict.fromkeys((*case.context, *SIZE)), *context)) for case in listed))


@pytest.mark.slow
@whole([*STEP_OF_EACH_KIND.values(), CYCLE], f"recruitment.r = {CURVE_KEYS}")
def test_a_file_projects_as_python_does_under_each_step(path, study, expected):
    assert_projects_as(path, study.source.stock(), expected, CURVE)


@pytest.mark.slow
@whole(map(modified, RECRUITMENT_OF_EACH_TYPE), "scenarios.a.harvest = [{rule='implementation_error', sigma=0.2}]")
def test_a_file_projects_as_python_does_with_each_recruitment(path, study, expected):
    assert_projects_as(path, study.source.stock(), h.ImplementationError(0.2), expected)


@pytest.mark.slow
@whole(CHANGE_OF_EACH_TYPE, RESAMPLED)
def test_a_file_projects_as_python_does_with_each_change_of_biology(path, study, expected):
    assert_projects_as(path, b.vary(study.source.stock(), *expected), h.Chain(), r.Resample(RECENT))


@pytest.mark.slow
@cases(
    Case(
        [
            "title = 'A title'",
            "notes = ['A note']",
            "stock.units.ssb = 'kt'",
            "reference_points = {scenarios=['b'], points=['F30%', 'F0.1'], unit='numbers'}",
            "status_plot = {scenarios=['b'], targets=['lower']}",
        ],
        context=CHOICES,
    )
)
def test_the_result_has_the_labels_points_and_targets_asked_for(path, study):
    result, stock = run(path), study.source.stock()
    assert (result.title, result.notes, result.units["ssb"]) == ("A title", ("A note",), "kt")
    points, targets = result.tables["reference_points"], result.tables["status_targets"]
    assert points[["scenario", "point"]].to_numpy().tolist() == [["b", "F30%"], ["b", "F0.1"]]
    np.testing.assert_allclose(points["f"], [jp.reference.spr(stock, 0.3).f, jp.reference.f01(stock, unit="numbers").f])
    assert targets[["scenario", "target", "ssb"]].to_numpy().tolist() == [["b", "lower", 370]]


def projection_of_b(study):
    return jp.project(study.source.stock(), RULE_OF_B, CURVE, **OPTIONS)


@pytest.mark.slow
@cases(
    Case(
        ["decision = {scenarios=['b'], risk={lower=0.3}, goals={good=0.9}, over=[2027, 2028]}"],
        context=(*CHOICES, "thresholds.good = {value=520, above=true, when='mean_yearly'}"),
    )
)
def test_a_decision_judges_the_scenarios_and_years_asked_for(path, study):
    projection = projection_of_b(study)
    ((_, row),) = run(path).tables["decision"].iterrows()
    ssb = np.asarray(projection.ssb)
    margin = min(0.3 - np.mean(ssb.min(axis=1) < 370), np.mean(ssb > 520) - 0.9)
    assert row["scenario"] == "b"
    np.testing.assert_allclose([row["mean_catch"], row["margin"]], [np.mean(projection.catch[:, 2:]), margin])


@pytest.mark.slow
@cases(Case(["decision = {risk=0.1, unit='retained'}"], context=(DISCARDS, LOW)))
def test_a_decision_counts_the_retained_catch(path):
    tables = run(path).tables
    means = tables["projections"].groupby("quantity")["mean"].mean()
    assert tables["decision"]["mean_catch"].item() == pytest.approx(means["retained"])
    assert means["retained"] < 0.9 * means["catch"]


@pytest.mark.slow
@cases(Case(["sensitivity = {of='catch', scenario='b', year=2027, cv={natural_mortality=0.1}}"], context=CHOICES))
def test_a_sensitivity_is_of_the_result_and_year_asked_for(path, study):
    def unfished_ssb(m):
        return jp.reference.equilibrium(study.source.stock().replace(natural_mortality=m), 0.0, 1.0).ssb

    def catch(m):
        stock = study.source.stock().replace(natural_mortality=m)
        curve = r.BevertonHolt(0.7, r0=250, ssb0=900 * unfished_ssb(m) / unfished_ssb(M))  # of the same steepness
        return np.mean(jp.project(stock, RULE_OF_B, r.StockRecruit(curve, sigma=0.3), **OPTIONS).catch[:, 2])

    sensitivity = run(path).parts["sensitivity"]
    slope = (catch(M + 1e-5) - catch(M - 1e-5)) / 2e-5
    np.testing.assert_allclose(sensitivity.value, catch(M))
    np.testing.assert_allclose(sensitivity.uncertainty[0], 0.1 * M * abs(slope), rtol=1e-5)


@pytest.mark.slow
@cases(Case(["sensitivity = {of='f-ssb', scenario='b', threshold='lower', probability=0.7}"], context=CHOICES))
def test_a_sensitivity_is_at_the_threshold_and_probability_asked_for(path, study):
    problem = study.source.stock(), CURVE, risk.Below(370)
    level = risk.f_ssb(*problem, probability=0.7, rule=lambda f: h.Chain(h.ConstantF(f), h.Buffer(0.8)), **OPTIONS)
    np.testing.assert_allclose(run(path).parts["sensitivity"].value, level.value, rtol=1e-6)


@pytest.mark.slow
@cases(
    Case(
        [
            "by_member = true",
            "advice = {type='west-coast', scenarios=['b'], ofl='x', abc='y', acl='z', summary_age=3, member='c'}",
        ],
        context=(
            *(MEMBERS, "recruitment.r = {type='constant', value=200}", "scenarios.b.harvest = [{rule='f', f=0.4}]"),
            "steps = {x=[{rule='f', f=1}], y=['x', {rule='buffer', share=0.8}], z=[{rule='catch', amount=7}]}",
        ),
    )
)
def test_a_west_coast_table_has_the_limits_ages_and_members_asked_for(path, study):
    stock = study.source.members[2].stock()
    ofl = jp.project(stock, h.ConstantF(1), r.Constant(200), years=1).catch[0, 0]
    advice = run(path)["advice"]
    row = advice.query("member == 'c' and year == 2025").iloc[0]
    assert set(advice["scenario"]) == {"b"}
    expected = [ofl, 0.8 * ofl, 7, 0.8, stock.numbers[0, 2:] @ WEIGHT[2:]]
    np.testing.assert_allclose(row[["ofl", "abc", "acl", "buffer", "summary_biomass"]].astype(float), expected)


@pytest.mark.slow
@cases(
    Case(
        [
            "advice = {type='rebuilding', scenario='b', target='t', probability=0.7, "
            "target_years=[2028], plus_group='first'}"
        ],
        context=(*CHOICES, "thresholds.t = {value=600}"),
    )
)
def test_a_rebuilding_table_is_for_the_probability_and_years_asked_for(path, study):
    stock, rule = study.source.stock(), lambda f: h.Chain(h.ConstantF(f), h.Buffer(0.8))
    level = risk.f_ssb(stock, CURVE, risk.Below(600, years=2028), probability=0.7, rule=rule, **OPTIONS)
    _, row = run(path)["advice"].itertuples()
    expected = [2028, level.value, jp.reference.generation_time(stock, plus_group="first")]
    np.testing.assert_allclose([row.target_year, row.f, row.generation_time], expected, rtol=1e-6)


@pytest.mark.slow
@cases(
    Case(["advice = {type='ices', year=2026, scenarios=['b'], tac=50, previous_advice=40}"], context=CHOICES),
    Case(["advice = {type='kobe'}", "matrix = {controls={f=[0.4]}, scenarios=['b'], by_year=true}"], context=CHOICES),
)
def test_a_catch_table_is_for_the_year_and_scenarios_asked_for(path, study):
    catches = projection_of_b(study).catch[:, 1]
    (row,) = run(path)["advice"].query("year == 2026").to_dict("records")
    if "basis" in row:
        median = np.median(catches)
        np.testing.assert_allclose([row["tac_change"], row["advice_change"]], [2 * median - 100, 2.5 * median - 100])
    else:
        assert row["catch"] == pytest.approx(catches.mean())


# Every key has a case


def keys_set_in(value, defaults, path=""):
    """The keys in some parsed TOML whose values are not their defaults, by the names that `scenario_keys` gives."""
    if isinstance(value, list):
        for item in value:
            yield from keys_set_in(item, defaults, path)
    elif isinstance(value, dict):
        if kind := value.get("rule") or value.get("type"):
            path = f"{path}[{kind}]"
        for name, inner in value.items():
            key = f"{path}.{name}".lstrip(".")
            if key in defaults and repr(inner) != defaults[key]:
                yield key
            yield from keys_set_in(inner, defaults, key if key in defaults else path)  # or it is the user's own name


def test_every_key_has_a_case():
    """Shared steps are the same steps as a scenario's own. `format` has one value, and any other is refused."""
    defaults = scenario_keys()
    checked = {key for case in CHECKED for key in keys_set_in(tomllib.loads("\n".join(case.keys)), defaults)}
    wanted = {re.sub(r"^steps(?=[.\[])", "scenarios.harvest", key) for key in defaults if "=" not in key}
    assert wanted - checked == {"format"}, "add a case that sets each of these keys"
