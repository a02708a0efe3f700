"""SPM's seven scenarios: 1,000 replicates, 15 years, 2 sexes, 2 gears, 30 ages, 3 fixed catches, ABC and OFL."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxproj as jp
from benchmarks.baseline import (
    Grid,
    Model,
    advance,
    catch_at,
    copy,
    f_for_catch,
    model_of,
    sloped_f,
    sum_fleets,
    workspace,
)
from benchmarks.optional_numba import njit
from benchmarks.workload import Job, Workload, largest_difference, scaled
from jaxproj.formats.spm.control import read_spm
from jaxproj.methods.spm.points import Settings, manage, managed, scenario
from jaxproj.methods.spm.shapes import common_stocks
from jaxproj.methods.spm.simulate import ADVICE, Chunks, run_scenarios
from jaxproj.model.simulation import Simulation

NAMES = ("SPM, 7 scenarios",)
COLUMNS = ("ssb", "biomass", "catch", "f", "abc", "max_abc", "ofl")


@njit(error_model="numpy")
def scenarios(m: Model, recruits: Grid, fixed: Grid, rates: Grid, trigger: float, alpha: float) -> Grid:
    """Results by scenario, replicate, year and column, reusing each catch that two columns share."""
    f_abc, f_ofl, author, recent_f, scenario_4_f = rates
    replicates, years = recruits.shape
    out = np.empty((7, replicates, years, len(COLUMNS)))
    w, n, effort = workspace(m), m.numbers.copy(), np.ones(m.pattern.shape[-1])
    for number in range(1, 8):
        for i in range(replicates):
            copy(m.numbers, n)
            for y in range(years):
                r, first = recruits[i, y], y == 0
                sum_fleets(m, effort, w)
                at_abc = sloped_f(m, n, r, first, f_abc, trigger, alpha, w)
                at_ofl = sloped_f(m, n, r, first, f_ofl, trigger, alpha, w)
                own = (at_abc, author * at_abc, recent_f, scenario_4_f, 0.0, at_ofl, at_ofl)[number - 1]
                f = at_abc if number == 7 and y <= 2 else own
                if y < (min(len(fixed), 1) if number >= 6 else len(fixed)):
                    f = f_for_catch(m, n, r, first, fixed[y], recent_f, w)

                max_abc = catch_at(m, n, r, first, at_abc, w) if at_abc != f else 0.0
                ofl = catch_at(m, n, r, first, at_ofl, w) if at_ofl != f else 0.0
                abc = catch_at(m, n, r, first, own, w) if own not in (f, at_abc, at_ofl, 0.0) else 0.0
                catch, ssb, biomass = advance(m, n, r, first, f, w)
                max_abc, ofl = (catch if at_abc == f else max_abc), (catch if at_ofl == f else ofl)
                abc = catch if own == f else max_abc if own == at_abc else ofl if own == at_ofl else abc
                for column, value in enumerate((ssb, biomass, catch, f, abc, max_abc, ofl)):
                    out[number - 1, i, y, column] = value
    return out


def job(folder: Any = None, *, replicates: int = 1000, years: int = 15) -> Job:
    inputs = read_spm(folder or jp.example_path("groundfish"))
    (file,) = inputs.stocks
    rules = manage(file.stock, float(file.recruits.mean()), Settings.of(inputs, 0), None)[1]
    model = jp.recruitment.InverseGaussian.fit(file.recruits)
    simulation = Simulation([file.stock], [model], years=years, replicates=replicates, key=jax.random.key(0))
    return Job(
        lambda *inputs: run_scenarios(*inputs, ADVICE)[0],
        (simulation, managed(scenario(inputs, years), inputs, [rules])),
    )


def kernel() -> Callable[[], Any]:
    """The compiled projection that `jp.spm.run` makes of the same example, with all that it saves."""
    inputs = read_spm(jp.example_path("groundfish"))
    (file,) = inputs.stocks
    stocks, model = common_stocks([file.stock], 1000), jp.recruitment.InverseGaussian.fit(file.recruits)
    rules = manage(stocks[0], float(file.recruits.mean()), Settings.of(inputs, 0), None)[1]
    chunks = Chunks(stocks, [model], years=15, simulations=1000, seed=0)
    return functools.partial(chunks.start, managed(scenario(inputs, 15), inputs, [rules]))


def jobs(*, size: float = 1) -> list[Job]:
    return [job(replicates=scaled(1000, size))]


def workloads(*, size: float = 1) -> list[Workload]:
    (engine,) = jobs(size=size)
    simulation, rule = engine.inputs
    (rules,), model = rule.stocks, model_of(simulation.stocks[0])
    rates = np.array([rules.max_abc.f, rules.ofl.f, rules.author_multiplier, rules.recent_f, rules.scenario_4_f])
    options = {"years": 15, "replicates": simulation.replicates, "key": simulation.key}
    recruits = np.array(jp.project(*simulation.stocks, rules.ofl, *simulation.recruitments, **options).recruits)
    settings = (
        np.array(rule.fixed_catches)[: rule.fixed_years, 0],
        rates,
        float(rules.max_abc.trigger),
        float(rules.max_abc.alpha),
    )
    return [
        Workload(
            name=NAMES[0],
            engine=engine,
            baseline=lambda: scenarios(model, recruits, *settings),
            difference=lambda ours, theirs: largest_difference(
                np.stack([ours[c] for c in COLUMNS], -1).swapaxes(0, 1), theirs
            ),
            target=12,
        )
    ]
