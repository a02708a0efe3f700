"""No key of a scenario file is accepted and ignored: changing it alters a result, is refused, or is warned of.

A case is some lines of a file, parted by `;`, which replace or add to those of `BASE`. `<a|b>` marks the change.
The key that a case covers is found by comparing its two files.
"""

import contextlib
import functools
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxproj as jp
from jaxproj.workflows.scenario import run as running
from tests.interface import scenario_keys
from tests.io.ss3_reports import simulate

BASE = "years = 4; stock.source = 'one'; recruitment.r = {type='resample'}; scenarios.a.harvest = []"
RUNS = jp.example_path("tuna-grid").as_posix() + "/grid/h0.65_fast_"
FLEETS = f"stock.source = '{jp.example_path('groundfish').as_posix()}'"
BLUEFIN = jp.example_path("bluefin").as_posix() + "/Report.sso.gz"
SEASONS = f"stock.source = '{RUNS}mlow'"
SPLIT = f"{SEASONS}; stock.options.fisheries = {{x='1-2', y='3-6'}}"
MEMBERS = "stock.source = 'three'"
GRID = f"{SPLIT}; -scenarios; -recruitment"
LOW = "thresholds.low = {value=390}"
TWO = f"{LOW}; thresholds.lower = {{value=370}}"
STEADY = "recruitment.r = {type='mean'}"
FORECAST = "stock.source = 'forecast.sso'"
DISCARDS = "stock.source = 'discards.sso'"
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
OBSERVED = [kind for kind in STEPS if kind not in ("index_trend", "cycle", "fixed_f")]
BLIND = ("f", "added_f", "multiplier", "pattern", "buffer", "shares", "implementation_error")
"""An error in the stock's size leaves the F of these as it is."""


def step(kind, more="", *, fixed=True, before=(), after=()):
    """A scenario with a step of this kind, on a stock that it suits."""
    own = sides(STEPS[kind])[0] if fixed else STEPS[kind]
    stock = {"shares": f"; {FLEETS}", "fixed_f": f"; {FLEETS}", "recent_catch": f"; {SPLIT}"}.get(kind, "")
    return steps(*before, f"{{rule='{kind}', {own}{more}}}", *after) + stock


def step_cases():
    for kind in STEPS:
        if kind == "cycle":
            inner = "{rule='f', f=0.4, from=2027, until=2027}"
            yield from varied(steps(inner, "{rule='cycle', every=2, from=<2027|2025>, until=<2028|2027>}"))
            continue
        yield from varied(step(kind, "<|, from=2027><|, until=2026>", fixed=False))
    for kind in OBSERVED:
        on = "f" if kind == "catch" else "catch"
        yield from varied(
            step(kind, f", observation_sigma=<0.2|0.3>, observation_rho=<0.3|0.6>, observation_on='{on}'")
        )
        if kind not in (*BLIND, "catch"):
            yield step(kind, ", observation_sigma=0.2, observation_rho=0.3, observation_on=<'catch'|'f'>")


TYPES = {
    "resample": "years=[<2015|2018>, 2024]<|, per_spawner=true>",
    "empirical": "years=[<2015|2018>, 2024]<|, per_spawner=true>",
    "inverse_gaussian": "years=[<2015|2018>, 2024]<|, per_spawner=true>",
    "mean": "years=[<2015|2018>, 2024]<|, per_spawner=true>",
    "constant": "value=<200|250>",
    "curve": "steepness=<0.7|0.8>, sigma=<0.3|0.4>, r0=<250|300>, ssb0=<900|1000>, rho=<0.3|0.6>",
    "two_pools": "threshold=<330|390>, years=[<2015|2018>, 2024]",
}
SHARED = "amounts={2026=<100|150>}, hockey_stick=<400|500>, extinct_below=<10|400>"
SHARED += ", covariates=[{values={2026=<1|2>}, slope=<0.1|0.2>}]"
OVERFISHING = "thresholds.high = {quantity='f', above=true, value=0.8}"
PARTS = "recruitment.x = {type='constant', value=200}; recruitment.y = {type='constant', value=250}"
FIT = "type='curve', fit='beverton-holt'"
BOTH = "scenarios.b.harvest = [{rule='multiplier', by=0.8}]"
TUNED = f"{TWO}; {steps(F)}; tuning.bounds.f = [0.05, 1.5]"

CHANGES = [
    *step_cases(),
    *(
        case
        for template in [
            "title = <'A'|'B'>; notes = [<'A'|'B'>]; stock.units.ssb = <'t'|'kt'>",
            "years = <4|3>; seed = <1|2>; replicates = <20|10>",
            "-years; last_year = <2028|2027>",
            f"steps.s = [{F}]; steps.t = [{CATCH}]; "
            + steps("{use=<'s'|'t'>}")
            + "; scenarios.b.harvest = ['s']; scenarios.c.harvest = ['t']",
            f"{FLEETS}; fleet_groups = {{g=<1|2>}}; " + step("multiplier", ", fleets='g'"),
            "steps.s = [{rule='f', f=<0.4|0.5>}]; scenarios.a.harvest = ['s']",
            f"max_f = <5|0.1>; {steps(CATCH)}",
            f"seed = <1|2>; {STEADY}; {step('implementation_error')}",
            "stock.source = <'one'|'other'>",
            "stock.options.spawn_time = <0.2|0.6>",
            "stock.f_years = [<2020|2022>, 2024]; stock.f_average = <'arithmetic'|'geometric'>",
            f"{SEASONS}; stock.regions = <'keep'|'pool'>",
            step("recent_catch", ", fleets=[<'x'|'y'>]"),
            "stock.bootstraps = <'three'|'others'>",
            f"{MEMBERS}; stock.point_estimate = <'a'|'b'>; stock.weights = <'even.csv'|'uneven.csv'>",
            # Recruitment
            *(recruits(f"type='{kind}', {own}, {SHARED}") for kind, own in TYPES.items()),
            recruits(f"type='periods', periods={{2025='x', 2027=<'x'|'y'>, 2028='y'}}, {SHARED}")
            + f"; {PARTS}; scenarios.a.recruitment = 'r'",
            recruits(f"type='mixture', models={{<x=0.3, y=0.7|x=0.6, y=0.4>}}, {SHARED}")
            + f"; {PARTS}; scenarios.a.recruitment = 'r'",
            f"{BOTH}; {OVERFISHING}; thresholds.higher = {{quantity='f', above=true, value=0.9}}; p_star = {{"
            "scenarios=[<'a'|'b'>], thresholds=[<'high'|'higher'>], year=<2027|2028>, probabilities=[<0.3|0.4>]"
            ", upper=<900|0.01><|, unit='numbers'>}",
            recruits("type='curve', fit=<'beverton-holt'|'ricker'>, years=[<2016|2019>, 2024]"),
            recruits(f"{FIT}, priors={{steepness=[<0.6|0.8>, 0.1]}}"),
            recruits(f"{FIT}<|, condition='f_msy'><|, deviations='resampled'><|, autocorrelated=true>"),
            f"{PARTS}; -recruitment.r; scenarios.a.recruitment = <'x'|'y'>; scenarios.b.recruitment = 'x'"
            "; scenarios.c.recruitment = 'y'",
            # Biology
            *(
                template
                for kind, own in {"path": "values=", "scale": "values=", "noise": "cv="}.items()
                for template in (
                    biology(f"type='{kind}', array=<'natural_mortality'|'weight'>, {own}<0.5|0.6>, ages=[1, <2|3>]"),
                    f"{FLEETS}; " + biology(f"type='{kind}', array='selectivity', {own}0.5, fleets=[<1|2>]"),
                    f"{FLEETS}; " + biology(f"type='{kind}', array='weight', {own}0.5, groups=[<'female'|'male'>]"),
                )
            ),
            *(
                biology(f"type='{x}', array='weight', values={{2025=1, 2028=2}}<|, ramp=true>")
                for x in ("path", "scale")
            ),
            biology("type='noise', array='weight', cv=0.3<|, each='replicate'><|, by=['age']><|, upper=2.1>"),
            f"{FORECAST}; {STEADY}; " + biology("type='forecast'<|, fishing=true>"),
            f"{FORECAST}; scenarios.a.biology = []; " + recruits("type='curve', forecast=<false|true>"),
            f"{RISING}; scenarios.b.biology = 'b'; scenarios.a.biology = <[]|'b'>",
            f"{RISING}; scenarios.a.biology = 'b'; reference_points = {{}}; references.biology = <2025|'last'>",
            # Thresholds
            "thresholds.t = {value=<390|400><|, quantity='biomass'><|, above=true><|, years=2026><|, when='median'>}",
            "thresholds.t = {percentile=<20|50>, history_years=[<2015|2020>, 2024]}",
            "thresholds.t = {lowest=<2|3>}",
            "thresholds.t = {unfished=<0.4|0.5><|, history_years=[2020, 2024]>}",
            f"thresholds.t = {{unfished=0.4, recruitment=<'x'|'y'>}}; {PARTS}; -recruitment.r"
            "; scenarios.a.recruitment = 'x'; scenarios.b.recruitment = 'y'",
            f"{MEMBERS}; stock.point_estimate = 'a'; thresholds.t = {{percentile=50<|, per_member=true>}}",
            *(f"{TWO}; thresholds.t.{key} = [<'low'|'lower'>]" for key in ("all", "any", "none")),
            f"{SEASONS}; thresholds.t = {{quantity='sb_sbmsy', value=1}}; references.msy = <'reported'|'fitted'>",
            "thresholds.t = {quantity='sb_sb0', value=0.4}; references.rescale = true"
            "; references.recruit_years = [<2015|2020>, 2024]",
            recruits("type='constant', value=200")
            + "; thresholds.t = {quantity='sb_sb0', value=0.4}; references.rescale = <false|true>",
            f"{TWO}; {BOTH}; decision = {{risk=<0.1|0.2>, scenarios=[<'a'|'b'>], over=[<2025|2027>, 2028]}}",
            f"{TWO}; decision.goals.low = <0.5|0.6>",
            f"{DISCARDS}; {LOW}; decision = {{risk=0.1<|, unit='retained'>}}",
            "catch_groups.g.ages = [1, <2|3>]",
            f"{FLEETS}; catch_groups.g.fleets = [<'gear 1'|'gear 2'>]",
            # The steps' keys that change the program
            *(step(kind, "<|, unit='numbers'>") for kind in ("catch", "cap")),
            step("buffer", "<|, on='f'>"),
            steps("{rule='buffer', p_star=<0.4|0.3>, sigma=<0.5|0.7>}"),
            f"{FLEETS}; " + step("multiplier", ", fleets=[<'gear 1'|'gear 2'>]"),
            f"{FLEETS}; " + steps(f"{{rule='pattern', f_at_age={[0.1] * 30}, fleets=[<'gear 1'|'gear 2'>]}}"),
            steps("{rule='pattern', f_years=[<2020|2022>, 2024], f_average=<'arithmetic'|'geometric'>}"),
            *(
                template
                for kind in ("catches", "limits")
                for template in (
                    steps(f"{{rule='{kind}', {kind}=[{{amount=10, ages=[1, <2|3>]<|, unit='numbers'>}}]}}"),
                    f"{FLEETS}; " + steps(f"{{rule='{kind}', {kind}=[{{amount=1, fleets=[<'gear 1'|'gear 2'>]}}]}}"),
                    f"{SEASONS}; " + steps(f"{{rule='{kind}', {kind}=[{{amount=5e4, season=<1|2>}}]}}"),
                )
            ),
            f"{SEASONS}; " + steps("{rule='limits', limits=[{amount=2e5}], reset_season=<3|2>, caught=[<1e5|15e4>]}"),
            steps("{rule='change_limit', change=0.1, previous_catch=<300|250>, down=<0.2|0.3>}"),
            step("index_trend", "<|, years=2><|, index='ssb'><|, lag=1>"),
            steps(F, "{rule='cycle', every=<2|3><|, lag=1><|, hold='f'>}"),
            # What looks idle, and is not
            steps("{rule='f', f=<0.4|0.5>}", "{rule='added_f', f=0.1}", CATCH),
            steps("{rule='f', f=<0.4|0.5>}", LIMIT.replace("]}]", "]}], observation_sigma=0.1"), CATCH),
            "stock.f_years = [<2020|2022>, 2024]; " + steps(f"{{{OWN_PATTERN}, until=2027}}"),
            "stock.f_years = [<2020|2022>, 2024]; " + steps(CATCH, "{rule='multiplier', by=0.8}", f"{{{OWN_PATTERN}}}"),
            steps(CATCH, "{rule='multiplier', by=0.8, observation_sigma=<0.2|0.3>}"),
            steps("{rule='f', f={2025=<0.4|0.5>, 2027=0.3}}", "{rule='cycle', every=2}", "{rule='f', f=1, until=2025}"),
            f"{SEASONS}; " + steps("{rule='limits', limits=[{amount={2024=<1e5|5e4>, 2025=2e5}}], reset_season=3}"),
            # Analyses
            "reference_points = {points=['F0.1']<|, unit='numbers'>}",
            recruits("type='curve', steepness=0.4, sigma=0.2") + "; max_mean_yield = {<|unit='numbers'>}",
            f"{BOTH}; reference_points = {{scenarios=[<'a'|'b'>, 'b'], points=[<'F40%'|'F30%'>]}}",
            f"{BOTH}; {TWO}; profile = {{scenarios=[<'a'|'b'>], thresholds=[<'low'|'lower'>], upper=<2|3>"
            ", points=<5|6><|, control='catch'>}",
            f"{steps(F)}; scenarios.b.harvest = [{F}]; {TWO}; matrix = {{scenarios=['a'<|, 'b'>]"
            ", thresholds=[<'low'|'lower'>], controls={f=[<1.0|0.6>]}}",
            *(
                f"{BOTH}; {TWO}; {name} = {{scenarios=[<'a'|'b'>], thresholds=[<'low'|'lower'>]"
                ", probabilities=[<0.5|0.8>], upper=<200|0.01><|, control='catch'>}"
                for name in ("f_ssb", "rebuild")
            ),
            f"{BOTH}; "
            + recruits("type='curve', steepness=0.4, sigma=0.2")
            + "; max_mean_yield = {scenarios=[<'a'|'b'>], over=[<2027|2028>, 2028]}",
            f"{BOTH}; {TWO}; status_plot = {{scenarios=['a'<|, 'b'>], targets=[<'low'|'lower'>]}}",
            f"{BOTH}; sensitivity = {{of=<'ssb'|'catch'>, scenario=<'a'|'b'>, year=<2028|2027>"
            ", cv={natural_mortality=<0.1|0.2>}}",
            f"{TWO}; sensitivity = {{of='risk', threshold=<'low'|'lower'>}}",
            f"{OVERFISHING}; sensitivity = {{of='p-star', year=<2026|2027>, probability=<0.3|0.4>}}",
            f"{TWO}; sensitivity = {{of='f-ssb', threshold='low', probability=<0.5|0.8>}}",
            f"{TWO}; {steps(F)}; scenarios.b.harvest = [{F}]; scenarios.b.recruitment = 's'"
            "; scenarios.a.recruitment = 'r'; recruitment.s = {type='resample', years=[2020, 2024]}"
            "; tuning = {bounds={f=[0.05, <1.5|0.1>]}, scenario=<'a'|'b'>, threshold=<'low'|'lower'>"
            ", limits=[<0.3|0.5>], variation_penalty=<0|50>}",
            f"{TUNED}; tuning.threshold = 'lower'; tuning.limits = [0.5]; tuning.also.low = <0.2|0.4>",
            f"{TUNED}; tuning.target = <'low'|'lower'>; tuning.probability = <0.3|0.5>; replicates = 200",
            f"{TUNED}; tuning.target = 'low'; tuning.probability = 0.3; tuning.at_least=<false|true>; replicates=200",
            *(
                f"{GRID}; replicates = 20; {name} = {{limits={{sb_sbmsy=<1.5|3>}}, msy=<'reported'|'fitted'>"
                ", rescale=<true|false>, recruit_years=[<2010|2015>, 2020], recruitment=<'recent'|'curve'>"
                ", catch={x=<1|0.8>}"
                f", effort={{y=<1|0.8>}}, base_catch={{x=<1e5|2e5>}}{more}}}"
                for name, more in [("status", ""), ("strategy", ", low_catch=<1|1e7>, low_catch_rate=<0.1|2>")]
            ),
            f"{GRID}; strategy = {{limits={{sb_sbf0=0.24}}, risk=<0.2|0.6>, risk_years=[2026, <2028|2026>]"
            ", scaled=[<'x'|'y'>]}; replicates = 20",
        ]
        for case in varied(template)
    ),
]

WARNED = [
    # The file and its stock
    f"{STEADY}; <|seed = 1>",
    f"{STEADY}; <|replicates = 10>",
    recruits("type='curve', steepness=0.7, deviations='none'") + "; <|seed = 1>",
    f"{GRID}; status = {{}}; <|seed = 1>",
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
        for line in (LOW, "catch_groups.g.ages = [1, 2]", "references.msy = 'fitted'", "recruitment.s.type = 'mean'")
    ),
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
    *(varied(step(kind, fixed=False, after=[F]))[0] for kind in STEPS if kind not in ("pattern", "cycle")),
    *(
        varied(step(kind, fixed=False, after=[CATCH]))[0]
        for kind in ("f", "catch", "sloped", "forty_ten", "buffer", "multiplier", "change_limit", "index_trend")
    ),
    *(
        varied(step(kind, fixed=False, after=[f"{{rule='{kind}', {sides(STEPS[kind])[0]}}}"]))[0]
        for kind in ("pattern", "shares", "catches")
    ),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='catches', catches=[{amount=30, ages=[1, 2]}, {amount=40, ages=[3, 4]}]}"),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='f', f=0.3, until=2026}", "{rule='catch', amount=90, from=2027}"),
    steps("{rule='f', f=<0.4|0.5>}", LIMIT, CATCH),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='catches', catches=[{amount=30, ages=[1, 2]}]}", CATCH),
    steps(F, "{rule='cycle', every=<2|3>}", F),
    steps(F, "{rule='f', f=<0.2|0.3>, from=2026}", "{rule='cycle', every=4}"),
    steps("{rule='f', f=<0.4|0.5>}", "{rule='cycle', every=2}", CATCH),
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
    *(f"{LOW}; sensitivity = {{of='{of}'<|, year=2026>}}" for of in ("f40", "b40", "risk", "f-ssb")),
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
    """The file. A line replaces that of `BASE` with the same key, and `-key` removes those that start so."""
    own = [line.strip() for line in side.split(";") if line.strip()]
    replaced = tuple(line[1:] if line[0] == "-" else line.partition("=")[0] for line in own)
    kept = [line for line in BASE.split("; ") if not line.startswith(replaced)]
    return "\n".join(kept + [line for line in own if line[0] != "-"])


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
    """Stocks of four ages, whose projections start in 2025."""
    folder = tmp_path_factory.mktemp("keys")
    years, ages = range(2015, 2026), ["1", "2", "3", "4"]
    biology = {"age": ages, "m": 0.3, "weight": [0.5, 1, 1.5, 2], "maturity": [0, 0.5, 1, 1]}
    stocks = {"one": "a", "other": "b", "three": "abc", "others": "def", "undated": "abc"}
    for seed, (name, members) in enumerate(stocks.items()):
        (folder / name).mkdir()
        index = pd.MultiIndex.from_product([list(members), years], names=["member", "year"])
        noise = np.random.default_rng(seed).lognormal(0, 0.2, (2, len(index), len(ages)))
        tables = {"numbers": noise[0] * [250, 160, 90, 70], "f": noise[1] * [0.1, 0.25, 0.35, 0.35]}
        if name == "undated":
            del tables["f"]
        for stem, values in tables.items():
            table = pd.DataFrame(values, index, ages)
            (table if len(members) > 1 else table.droplevel("member")).to_csv(folder / name / f"{stem}.csv")
        selectivity = {} if "f" in tables else {"selectivity": 0.3}
        pd.DataFrame(biology | selectivity).to_csv(folder / name / "biology.csv", index=False)
    for name, rows in {"even": "a,1 b,1 c,1", "uneven": "a,1 b,2 c,5", "one": "one,2"}.items():
        (folder / f"{name}.csv").write_text("\n".join(["member,weight", *rows.split()]))
    (folder / "forecast.sso").write_text(simulate(growth_trend=0.02, multiplier=0.5, forecast_f=[1, 0.8, 1.2]).text)
    (folder / "discards.sso").write_text(simulate(kept=0.7).text)
    return folder


@functools.cache
def outcome(folder, text):
    """A file's result, and its warnings that something has no effect."""
    (folder / "scenario.toml").write_text(text)
    result = None
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(Checked):
        warnings.simplefilter("always")
        result = jp.scenario.run(folder / "scenario.toml")
    return result, [str(each.message) for each in caught if "no effect" in str(each.message)]


class Checked(Exception):
    """The file has passed its checks, and would now be projected."""


@pytest.fixture
def warnings_of(folder, monkeypatch):
    """Those that a file gives before anything is projected."""

    def stop(*_, **__):
        raise Checked

    monkeypatch.setattr(running, "in_turns", stop)
    return lambda text: outcome.__wrapped__(folder, text)[1]


def numbers(result):
    """Every computed number, but for those of the columns that only repeat the file."""
    tables = list(result.tables.values())
    for part in result.parts.values():
        tables += [value for value in vars(part).values() if isinstance(value, pd.DataFrame)]
        if uncertainty := getattr(part, "uncertainty", None):
            tables.append(pd.DataFrame([uncertainty[0]]))
    repeated = ["amount", "limit", "x catch", "y effort"]
    tables = [table.drop(columns=repeated, errors="ignore").select_dtypes(float) for table in tables]
    return np.concatenate([table.to_numpy().ravel() for table in tables])


def differ(first, second):
    one, other = numbers(first), numbers(second)
    if (first.title, first.notes, first.units) != (second.title, second.notes, second.units):
        return True
    return one.shape != other.shape or not np.allclose(one, other, rtol=1e-6, atol=1e-9, equal_nan=True)


def test_every_key_has_a_case():
    """A refusal shows little, so it counts only for `format`. A table, and its kind, count through its keys."""
    assert not [case for case in CHANGES if len(keys_of(case)) != 1]
    observed = [case for case in WARNED if "observation_on" in case]
    covered = {key for case in [*CHANGES, *observed] for key in keys_of(case)} | {"format"}
    places = {key[: end.start()] for key in covered for end in re.finditer(r"[.\[]|$", key)}
    keys = {re.sub(r"(?<=\])\.(rule|type)$", "", key) for key in scenario_keys() if "=" not in key}
    keys = {re.sub(r"^steps(?=[.\[])", "scenarios.harvest", key) for key in keys}  # shared steps are the same steps
    assert keys - places == set()


@pytest.mark.slow
@each(CHANGES)
def test_a_change_alters_the_results(folder, case):
    (first, warned), (second, warned_too) = (outcome(folder, text_of(side)) for side in sides(case))
    assert not warned + warned_too
    assert differ(first, second)


@each(WARNED)
def test_an_idle_key_is_warned_of_with_its_line(warnings_of, case):
    (warning,) = warnings_of(text_of(sides(case)[1]))
    assert re.search(r"line \d+", warning)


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
@pytest.mark.usefixtures("warnings_of")
def test_the_examples_have_no_idle_key(path):
    with pytest.raises(Checked):
        jp.scenario.run(path)
