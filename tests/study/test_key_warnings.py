"""A key that can have no effect is warned of, and a slip is refused, each with its line.

A case is some lines of a file, parted by `;`, which replace or add to those of `BASE`. `-key` removes those that start
so. `<a|b>` marks the change from a sound file to the one that is warned of or refused.
"""

import re
import tomllib

import numpy as np
import pytest

import jaxproj as jp
from tests.study import key_files
from tests.study.key_files import FLEETS, FORECAST, MEMBERS, SEASONS

BLUEFIN = jp.example_path("bluefin").as_posix() + "/Report.sso.gz"
SPLIT = f"{SEASONS}; stock.options.fisheries = {{x='1-2', y='3-6'}}"
GRID = f"{SPLIT}; -scenarios; -recruitment"
LOW = "thresholds.low = {value=390}"
TWO = f"{LOW}; thresholds.lower = {{value=370}}"
STEADY = "recruitment.r = {type='mean'}"
RISING = "biology.b = [{type='scale', array='natural_mortality', values={2027=1.5}}]"
F, CATCH = "{rule='f', f=0.4}", "{rule='catch', amount=90}"
LIMIT, OWN_PATTERN = "{rule='limits', limits=[{amount=10, ages=[1, 2]}]}", "rule='pattern', f_years=[2015, 2016]"


def steps(*listed):
    return f"scenarios.a.harvest = [{', '.join(listed)}]"


def recruits(keys):
    return f"recruitment.r = {{{keys}}}"


def biology(keys):
    return f"biology.b = [{{{keys}}}]; scenarios.a.biology = 'b'"


def varied(template):
    """A case for each change that is marked, with the others as they first are."""
    marks = list(re.finditer(r"<([^<>|]*)\|[^<>|]*>", template))
    return [sides(template[: m.start()])[0] + m[0] + sides(template[m.end() :])[0] for m in marks]


def sides(case):
    return [re.sub(r"<([^<>|]*)\|([^<>|]*)>", side, case) for side in (r"\1", r"\2")]


STEPS = {
    "f": "f=<0.4|0.5>",
    "added_f": "f=<0.1|0.2>",
    "catch": "amount=<90|80>",
    "cap": "amount=<145|140>",
    "sloped": "f=<0.5|0.6>, trigger=<500|600>, alpha=<0.1|0.2>, cutoff=<150|470>",
    "forty_ten": "f=<0.5|0.6>, trigger=<500|600>, alpha=<0.1|0.2>, cutoff=<150|470>",
    "buffer": "share=<0.8|0.7>",
    "shares": "shares=[{share=<0.3|0.4>, fleets=[<'gear 1'|'gear 2'>]}]",
    "multiplier": "by=<0.8|0.7>",
    "fixed_f": "fleets=[<'gear 1'|'gear 2'>], f=<0.1|0.2>",
    "pattern": "f_at_age=[<0.1|0.2>, 0.1, 0.1, 0.1]",
    "catches": "catches=[{amount=<30|40>, ages=[1, 2]}]",
    "recent_catch": "by=<0.8|0.7>",
    "limits": "limits=[{amount=<10|12>, ages=[1, 2]}]",
    "change_limit": "change=<0.02|0.03>",
    "implementation_error": "sigma=<0.2|0.3>",
    "index_trend": "previous_catch=<80|90>, up=<1|2>, down=<2|3>, sigma=<0.1|0.2>, past=[<700|600>, 650]",
    "cycle": "every=2",
}
AMOUNTS = ("catch", "cap", "catches", "recent_catch", "limits")
BLIND = ("f", "added_f", "multiplier", "pattern", "buffer", "shares", "implementation_error")
"""An error in the stock's size leaves the F of these as it is."""


def step(kind, more="", *, fixed=True, before=(), after=()):
    """A scenario with a step of this kind, on a stock that it suits."""
    own = sides(STEPS[kind])[0] if fixed else STEPS[kind]
    stock = {"shares": f"; {FLEETS}", "fixed_f": f"; {FLEETS}", "recent_catch": f"; {SPLIT}"}.get(kind, "")
    return steps(*before, f"{{rule='{kind}', {own}{more}}}", *after) + stock


OVERFISHING = "thresholds.high = {quantity='f', above=true, value=0.8}"
PARTS = "recruitment.x = {type='constant', value=200}; recruitment.y = {type='constant', value=250}"
FIT = "type='curve', fit='beverton-holt'"
BOTH = "scenarios.b.harvest = [{rule='multiplier', by=0.8}]"
TUNED = f"{TWO}; {steps(F)}; tuning.bounds.f = [0.05, 1.5]"

NOT_IDLE = [
    steps("{rule='f', f=<0.4|0.5>}", "{rule='added_f', f=0.1}", CATCH),
    steps("{rule='f', f=<0.4|0.5>}", LIMIT.replace("]}]", "]}], observation_sigma=0.1"), CATCH),
    "stock.f_years = [<2020|2022>, 2024]; " + steps(f"{{{OWN_PATTERN}, until=2027}}"),
    "stock.f_years = [<2020|2022>, 2024]; " + steps(CATCH, "{rule='multiplier', by=0.8}", f"{{{OWN_PATTERN}}}"),
    steps(CATCH, "{rule='multiplier', by=0.8, observation_sigma=<0.2|0.3>}"),
    steps("{rule='f', f={2025=<0.4|0.5>, 2027=0.3}}", "{rule='cycle', every=2}", "{rule='f', f=1, until=2025}"),
    f"{SEASONS}; " + steps("{rule='limits', limits=[{amount={2024=<1e5|5e4>, 2025=2e5}}], reset_season=3, caught=[0]}"),
]
"""Changes that look as if they could have no effect, and have one."""

OVERRIDDEN_AFTER_A_SOLVE = [
    steps("{rule='cap', amount=<50|60>}", "{rule='cycle', every=2}", CATCH),
    steps("{rule='f', f=<0.4|0.5>}", CATCH, "{rule='multiplier', by=0.8}"),
]

WARNED = [
    # The file and its stock
    f"{STEADY}; <|seed = 1>",
    f"{STEADY}; <|replicates = 10>",
    recruits("type='curve', steepness=0.7, deviations='none'") + "; <|seed = 1>",
    f"{GRID}; status = {{deterministic=true}}; <|seed = 1>",
    "<|stock.regions = 'keep'>",
    f"{LOW}; decision = {{risk=0.1<|, unit='retained'>}}",
    "<|max_f = 0.1>",
    step("sloped") + "; <|max_f = 0.1>",
    f"{GRID}; status = {{}}; <|max_f = 0.1>",
    "<|stock.point_estimate = 'one'>",
    f"{MEMBERS}; -scenarios; -recruitment; status = {{}}; <|stock.point_estimate = 'b'>",
    "stock.source = 'undated'; <|stock.point_estimate = 'b'>",
    "stock.source = <'one'|'other'>; stock.bootstraps = 'three'; stock.point_estimate = 'a'",
    "<|stock.weights = 'one.csv'>",
    "stock.f_years = [2022, 2022]; <|stock.f_average = 'geometric'>",
    "<|stock.f_years = [2020, 2022]>; " + steps(f"{{{OWN_PATTERN}}}", CATCH),
    "<|stock.f_years = [2020, 2022]>; " + steps(F, f"{{{OWN_PATTERN}, until=2026}}", f"{{{OWN_PATTERN}, from=2027}}"),
    # What no scenario uses
    f"<|steps.s = [{F}]>",
    f"{FLEETS}; catch_groups.c.fleets = 'h'; fleet_groups.h = [1, 2]; <|fleet_groups.g = [1]>",
    *(
        f"{GRID}; status = {{}}; <|{line}>"
        for line in (LOW, "catch_groups.g.ages = [1, 2]", "references.msy = 'fitted'")
    ),
    f"{GRID}; status = {{recruitment='recent'}}; <|recruitment.s.type = 'mean'>",
    # Biology
    f"<|{RISING}>",
    biology("type='scale', array='weight', values={2026=2<|, 2040=3>}"),
    biology("type='scale', array='weight', ramp=true, values={2026=2, 2040=3<|, 2050=4>}"),
    biology("type='noise', array='weight', cv=<0.1|0>"),
    biology("type='noise', array='weight', cv=0.1<|, by=['season']>"),
    "reference_points = {}; <|references.biology = 'last'>",
    f"{RISING}; scenarios.a.biology = 'b'; <|references.biology = 'last'>",
    f"stock.source = '{BLUEFIN}'; <|{biology('type=' + repr('forecast'))}>",
    f"stock.source = '{BLUEFIN}'; " + recruits("type='curve'<|, forecast=true>"),
    # Thresholds and references
    "thresholds.t = {value=330<|, history_years=[2015, 2020]>}",
    "thresholds.t = {unfished=0.4, recruitment='r'<|, history_years=[2015, 2020]>}",
    "thresholds.t = {percentile=50<|, recruitment='r'>}",
    "thresholds.t = {percentile=50<|, per_member=true>}",
    f"{MEMBERS}; thresholds.t = {{value=330<|, per_member=true>}}",
    "thresholds.t = {value=330, years=2026<|, when='median'>}",
    f"{LOW}; <|references.rescale = true>",
    f"{LOW}; <|references.msy = 'fitted'>",
    "thresholds.t = {quantity='sb_sb0', value=0.4}; <|references.msy = 'fitted'>",
    f"{SEASONS}; thresholds.t = {{quantity='sb_sb0', value=0.4}}; references.rescale = true"
    "; <|references.msy = 'fitted'>",
    # Steps that a later one overrides
    *(varied(step(kind, fixed=False, after=[F]))[0] for kind in STEPS if kind not in ("pattern", "cycle", *AMOUNTS)),
    *(
        varied(step(kind, fixed=False, after=[CATCH]))[0]
        for kind in ("f", "sloped", "forty_ten", "buffer", "multiplier", "change_limit", "index_trend")
    ),
    *(
        varied(step(kind, fixed=False, after=[f"{{rule='{kind}', {sides(STEPS[kind])[0]}}}"]))[0]
        for kind in ("pattern", "shares")
    ),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='catches', catches=[{amount=30, ages=[1, 2]}, {amount=40, ages=[3, 4]}]}"),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='f', f=0.3, until=2026}", "{rule='catch', amount=90, from=2027}"),
    steps("{rule='f', f=<0.4|0.5>}", LIMIT, CATCH),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='catches', catches=[{amount=30, ages=[1, 2]}]}", CATCH),
    steps(F, "{rule='cycle', every=<2|3>}", F),
    steps(F, "{rule='f', f=<0.2|0.3>, from=2026}", "{rule='cycle', every=4}"),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='cycle', every=2}", CATCH),
    *OVERRIDDEN_AFTER_A_SOLVE,
    # Values for years that are never read
    steps("{rule='f', f={2025=0.4<|, 2040=0.5>}}"),
    steps("{rule='f', f={2025=0.4<|, 2020=0.5>}}"),
    steps("{rule='f', f={2025=0.4<|, 2027=0.5>}}", "{rule='catch', amount=90, from=2027}"),
    steps("{rule='f', f={2025=0.4<|, 2028=0.5>}}", "{rule='cycle', every=2}"),
    steps("{rule='limits', limits=[{amount={2025=50<|, 2040=60>}}]}"),
    # Keys of steps
    step("catch", "<|, unit='retained'>"),
    "reference_points = {points=['F40%']<|, unit='numbers'>}",
    step("shares", ", observation_sigma=<0.2|0.3>", before=["{rule='catch', amount=20}"]),
    *(step(kind, "<|, observation_sigma=0.2>") for kind in BLIND),
    *(step(kind, ", observation_sigma=0.2, observation_on=<'catch'|'f'>") for kind in BLIND),
    step("catch", ", observation_sigma=0.2, observation_on=<'f'|'catch'>"),
    step("catch", "<|, observation_sigma=0.2, observation_on='catch'>"),
    step("pattern", "<|, f_average='geometric'>"),
    steps("{rule='pattern', f_years=[2022, 2022]<|, f_average='geometric'>}"),
    steps("{rule='pattern', f_at_age=<[0.1, 0.1, 0.1, 0.1]|[]>}"),
    steps("{rule='sloped', f=0.5, trigger=500, alpha=0.6<|, cutoff=300>}"),
    steps("{rule='catches', catches=[{amount=30<|, season=1>}]}"),
    steps("{rule='change_limit', change=0.1, from=2026<|, previous_catch=50>}"),
    steps("{rule='index_trend', previous_catch=80, years=2, from=2027<|, past=[700, 650]>}"),
    f"{SEASONS}; " + steps("{rule='limits', limits=[{amount=2e5}], reset_season=3, from=2026<|, caught=[15e4]>}"),
    steps(F, "{rule='cycle', every=2, hold='f'<|, lag=1>}"),
    steps(CATCH, "{rule='cycle', every=2<|, lag=1>}"),
    steps(F, "{rule='cycle', every=4<|, lag=1>}"),
    steps(F, "{rule='cycle', every=1<|, hold='f'>}"),
    recruits("type='mean', covariates=[{values={2026=1<|, 2040=2>}}]"),
    f"{PARTS}; scenarios.a.recruitment = 'r'; " + recruits("type='mixture', models={x={2026=0.5<|, 2040=0.5>}, y=0.5}"),
    # Analyses
    f"{LOW}; profile = {{upper=2<|, scenarios=[]>}}",
    f"{LOW}; f_ssb = {{probabilities=[0.5]<|, thresholds=[]>}}",
    f"{LOW}; {steps(F, CATCH)}; matrix.controls.f = [<0.1|0.2>]",
    f"{LOW}; {steps(F, CATCH)}; tuning.threshold = 'low'; tuning.bounds.f = [0.1, <1|2>]",
    "catch_groups.g = {ages=[1, 2]<|, fleets=[]>}",
    *(
        f"{LOW}; {step('index_trend')}; <|{line}>"
        for line in (
            "profile.upper = 2",
            "f_ssb.probabilities = [0.5]",
            "rebuild.probabilities = [0.5]",
            "max_mean_yield = {}",
            "sensitivity.of = 'f-ssb'",
        )
    ),
    steps("{rule='f', f=0.4, from=2027}") + "; thresholds.t = {value=330, years=<2028|2026>}; profile.upper = 2",
    steps("{rule='f', f=0.4, from=2027}") + "; max_mean_yield.over = [2025, <2028|2026>]",
    *(f"{LOW}; sensitivity = {{of='{of}'<|, year=2026>}}" for of in ("f40", "b40")),
    *(f"{LOW}; sensitivity = {{of='{of}'<|, threshold='low'>}}" for of in ("f40", "ssb", "abc")),
    *(f"{LOW}; sensitivity = {{of='{of}'<|, probability=0.5>}}" for of in ("f40", "ssb", "risk")),
]
WARNED_AS_THEY_RUN = [
    f"{GRID}; status = {{recruitment='curve'<|, recruit_years=[2010, 2020]>}}",
    f"{GRID}; strategy = {{recruitment='curve'<|, recruit_years=[2010, 2020]>}}",
    f"{GRID}; strategy = {{limits={{spr=0.3}}<|, rescale=true>}}",
    f"{GRID}; strategy = {{limits={{spr=0.3}}<|, msy='fitted'>}}",
]

REFUSED = [
    "format = <1|2>",
    "<|last_year = 2028>",
    "steps.s = []; scenarios.a.harvest = [<'s'|'slip'>]",
    "<|stock.f_average = 'geometric'>",
    "<|references.recruit_years = [2015, 2020]>",
    *(step(kind, f"<|, {key}>") for kind in ("f", "cap") for key in ("observation_rho=0.5", "observation_on='catch'")),
    step("f", "<|, until=0>"),
    step("f", "<|, from=2040>"),
    step("limits", "<|, caught=[5]>"),
    step("limits", "<|, reset_season=2>"),
    step("buffer", "<|, sigma=0.5>"),
    f"{TUNED}; tuning.target = 'low'; tuning.probability = 0.5; <|tuning.limits = [0.1]>",
    f"{GRID}; strategy = {{<|scaled=['x']>}}",
    f"{GRID}; strategy = {{<|risk_years=[2026, 2027]>}}",
    f"{GRID}; status = {{<|base_catch={{x=1e5}}>}}",
    # Biology
    f"{RISING}; scenarios.a.biology = <'b'|'slip'>",
    *varied(biology("type='path', array=<'weight'|'slip'>, values=<1|[1, 2]><|, groups=['slip']><|, fleets=1>")),
    biology("type='scale', array='maturity', values={2027=<1|2>}"),
    biology("<type='scale', array='weight', values=2|type='forecast'>"),
    recruits("type='curve', steepness=0.7<|, forecast=true>"),
    f"{FORECAST}; stock.f_years = [2004, 2006]; " + biology("type='forecast'<|, fishing=true>"),
    *(f"{RISING}; scenarios.a.biology = 'b'; references.biology = <2026|{x}>" for x in (2020, "'slip'")),
    # Names of thresholds
    *(f"{LOW}; thresholds.t.{key} = [<'low'|'slip'>]" for key in ("all", "any", "none")),
    *(f"{LOW}; " + recruits(f"type='mean', {key}=<'low'|'slip'>") for key in ("hockey_stick", "extinct_below")),
    f"{LOW}; " + recruits("type='two_pools', threshold=<'low'|'slip'>"),
    *varied(f"{LOW}; " + steps("{rule='sloped', f=0.5, trigger=<'low'|'slip'>, cutoff=<'low'|'slip'>}")),
    f"{LOW}; status_plot.targets = [<'low'|'slip'>]",
    f"{LOW}; thresholds.t = {{quantity='catch', value=9}}; status_plot.targets = [<'low'|'t'>]",
    f"{LOW}; sensitivity.of = 'risk'; sensitivity.threshold = <'low'|'slip'>",
    *varied(
        f"{TUNED}; tuning.threshold = <'low'|'slip'>; tuning.target = <'low'|'slip'>; tuning.probability = 0.5"
        "; tuning.also = {<lower|slip>=0.1}; tuning.scenario = <'a'|'slip'>"
    ),
    *varied(
        f"{OVERFISHING}; p_star.probabilities = [0.4]; p_star.year = <2026|2040>; p_star.thresholds = [<'high'|'slip'>]"
    ),
    # Of scenarios and recruitment
    f"{PARTS}; scenarios.a.recruitment = 'r'; " + recruits("type='mixture', models={x=0.5, <y|slip>=0.5}"),
    *(
        case
        for name, needs in [
            ("profile", "upper = 2"),
            ("matrix", "controls.f = [0.1]"),
            ("f_ssb", "probabilities = [0.5]"),
            ("rebuild", "probabilities = [0.5]"),
        ]
        for key, known in [("scenarios", "a"), ("thresholds", "low")]
        for case in [f"{LOW}; {steps(F)}; {name}.{needs}; {name}.{key} = [<'{known}'|'slip'>]"]
    ),
    *(f"{name}.scenarios = [<'a'|'slip'>]" for name in ("reference_points", "max_mean_yield")),
    f"{LOW}; status_plot.targets = ['low']; status_plot.scenarios = [<'a'|'slip'>]",
    "sensitivity.of = 'ssb'; sensitivity.scenario = <'a'|'slip'>",
    "scenarios.a.recruitment = <'r'|'slip'>",
    "thresholds.t = {unfished=0.4, recruitment=<'r'|'slip'>}",
    "scenarios.a.recruitment = 'p'; recruitment.p = {type='periods', periods={2025=<'r'|'slip'>}}",
    recruits(f"{FIT}<|, priors={{slip=[0.7, 0.1]}}>"),
    # Those left out, where there is no one choice
    f"{BOTH}; <|sensitivity.of = 'ssb'>",
    f"{TWO}; sensitivity.of = <'ssb'|'risk'>",
    "<|profile.upper = 2>",
    "thresholds.t = {quantity='catch', value=9}; <|f_ssb.probabilities = [0.5]>",
    # Of members, fleets and catch groups
    f"{MEMBERS}; stock.point_estimate = <'a'|'slip'>",
    *(step(kind, "<|, fleets=['slip']>") for kind in ("multiplier", "pattern")),
    *(steps(f"{{rule='{kind}', {kind}=[{{amount=1<|, fleets=['slip']>}}]}}") for kind in ("catches", "limits")),
    f"{FLEETS}; " + steps("{rule='shares', shares=[{share=0.3, fleets=[<'gear 1'|'slip'>]}]}"),
    "catch_groups.g = {<|fleets=['slip']>}",
    "catch_groups.g = {}; thresholds.t = {quantity=<'catch: g'|'catch: slip'>, value=9}",
    *(f"{GRID}; {name}.{key} = {{<x|slip>=1}}" for name in ("status", "strategy") for key in ("catch", "effort")),
    f"{SPLIT}; status.recruitment = <'r'|'slip'>",
    f"{SPLIT}; strategy = {{recruitment='r'<|, deterministic=true>}}",
    f"{GRID}; status.biology = <[]|'slip'>",
    f"{GRID}; status.catch.x = 1; status.base_catch = {{<x|slip>=1}}",
    f"{GRID}; strategy.risk = 0.2; strategy.scaled = [<'x'|'slip'>]",
    # Of points, measures, results and parameters
    "reference_points.points = [<'F40%'|'slip'>]",
    steps("{rule='f', f=<0.4|'slip'>}"),
    "thresholds.t = {quantity=<'ssb'|'slip'>, value=9}",
    *(f"{GRID}; {name}.limits = {{<spr|slip>=0.3}}" for name in ("status", "strategy")),
    *(f"{GRID}; strategy.limits.spr = 0.3; strategy.risk = {{<spr|{name}>=0.2}}" for name in ("slip", "sb_sb0")),
    *(f"sensitivity.of = <'ssb'|'{name}'>" for name in ("slip", "ofl")),
    "sensitivity.of = 'ssb'; sensitivity.cv = {<natural_mortality|slip>=0.1}",
    f"{steps(F)}; sensitivity.of = 'f40'; sensitivity.cv = {{<weight|'ConstantF.f'>=0.1}}",
    f"{LOW}; {steps(F)}; tuning.threshold = 'low'; tuning.bounds = {{<f|slip>=[0.1, 1]}}",
    f"{LOW}; {steps(F)}; matrix.scenarios = ['a']; matrix.controls = {{<f|slip>=[0.1]}}",
    # Windows
    "thresholds.t = {value=330, years=<2026|2040>}",
    "thresholds.t = {percentile=50, history_years=[<2015|1900>, 2020]}",
    "stock.f_years = [<2020|1900>, 2022]",
    steps("{rule='pattern', f_years=[<2020|1900>, 2022]}"),
    recruits("type='mean', years=[<2015|1900>, 2020]"),
    "catch_groups.g.ages = <[1, 2]|[30, 40]>",
    "max_mean_yield.scenarios = ['a']; max_mean_yield.over = [2025, <2028|2040>]",
    "sensitivity.of = 'ssb'; sensitivity.year = <2026|2040>",
    f"{LOW}; decision.risk = 0.1; decision.over = [2025, <2028|2040>]",
    f"{LOW}; decision.risk = 0.1; decision.scenarios = [<'a'|'slip'>]",
    *(f"{LOW}; decision.{key} = {{<low|slip> = 0.1}}" for key in ("risk", "goals")),
    f"{GRID}; strategy.risk = 0.2; strategy.risk_years = [2026, <2028|2040>]",
    *(f"{GRID}; {name}.rescale = true; {name}.recruit_years = [<2010|1900>, 2020]" for name in ("status", "strategy")),
    "thresholds.t = {quantity='sb_sb0', value=0.4}; references.rescale = true"
    "; references.recruit_years = [<2015|1900>, 2020]",
]


def text_of(side):
    lines = [line.strip() for line in side.split(";") if line.strip()]
    removed = [line[1:] for line in lines if line[0] == "-"]
    return key_files.file_of([line for line in lines if line[0] != "-"], without=removed)


def changed_keys(before, after, path=""):
    """The keys that differ, as `scenario_keys` names them, with a user's own names left out."""
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        return {key for pair in zip(before, after, strict=True) for key in changed_keys(*pair, path)}
    if not (isinstance(before, dict) and isinstance(after, dict)) or path.endswith(".models"):  # which sum to 1
        return set() if before == after else {path}
    if path in ("recruitment", "thresholds", "scenarios", "catch_groups", "steps", "biology"):
        return {key for name in after for key in changed_keys(before.get(name, {}), after[name], path + ".")}
    kind = after.get("rule") or after.get("type")
    path = path.removesuffix(".") + (f"[{kind}]" if kind else "")
    pairs = {key: (before.get(key, {}), after.get(key, {})) for key in before | after}
    return {found for key, pair in pairs.items() for found in changed_keys(*pair, f"{path}.{key}".lstrip("."))}


def keys_of(case):
    return changed_keys(*(tomllib.loads(text_of(side)) for side in sides(case)))


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: "+".join(sorted(keys_of(case))))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return key_files.write_stocks(tmp_path_factory.mktemp("keys"))


@pytest.fixture
def warnings_of(folder):
    return lambda text: key_files.idle_keys(key_files.saved(folder, text))


def outcome(folder, text):
    return key_files.with_warnings(jp.scenario.run, key_files.saved(folder, text))


@pytest.mark.slow
@each(NOT_IDLE)
def test_a_key_that_only_looks_idle_is_not_warned_of_and_alters_the_results(folder, case):
    (first, warned), (second, warned_too) = (outcome(folder, text_of(side)) for side in sides(case))
    assert not warned + warned_too
    assert not np.allclose(first.tables["projections"]["mean"], second.tables["projections"]["mean"], rtol=1e-6)


@pytest.mark.slow
@each(OVERRIDDEN_AFTER_A_SOLVE)
def test_a_step_that_is_warned_of_as_overridden_alters_no_result(folder, case):
    first, second = (outcome(folder, text_of(side))[0].tables["projections"]["mean"] for side in sides(case))
    np.testing.assert_allclose(first, second, rtol=1e-12)


@each(WARNED)
def test_an_idle_key_is_warned_of_with_its_line(warnings_of, case):
    (warning,) = warnings_of(text_of(sides(case)[1]))
    assert re.search(r"line \d+", warning)


@pytest.mark.parametrize(
    ("kind", "later"),
    [
        *((kind, F) for kind in AMOUNTS),
        ("catch", CATCH),
        ("catches", "{rule='catches', catches=[{amount=5, ages=[1, 2]}]}"),
    ],
)
def test_a_step_that_would_erase_an_amount_is_refused(warnings_of, kind, later):
    with pytest.raises(jp.InputError, match=rf"harvest\[2\]: .* would erase the {kind} step before it"):
        warnings_of(text_of(step(kind, after=[later])))


@pytest.mark.slow
@each(WARNED_AS_THEY_RUN)
def test_an_idle_key_of_a_grid_is_warned_of(folder, case):
    (warning,) = outcome(folder, text_of(sides(case)[1]))[1]
    assert min(keys_of(case)).partition(".")[2] in warning


@each(REFUSED)
def test_a_slip_is_refused_with_its_line_before_anything_is_projected(warnings_of, case):
    right, wrong = map(text_of, sides(case))
    with pytest.raises(jp.InputError) as refusal:
        warnings_of(wrong)
    is_changed = wrong.split("\n")[refusal.value.line - 1] not in right.split("\n")
    assert is_changed or refusal.value.field == min(keys_of(case)).rpartition(".")[0]  # or the line of its table


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(jp.example_path("albacore").parent.glob("*/*.toml")), ids=lambda path: path.stem
)
def test_the_examples_have_no_idle_key(path):
    key_files.check(path)  # where any warning is an error
