"""SPM's seven scenarios on the baseline model."""

import numpy as np
from numba import njit

from benchmarks.baseline import Grid, Model, advance, catch_at, copy, f_for_catch, sloped_f, sum_fleets, workspace

COLUMNS = ("ssb", "biomass", "catch", "f", "abc", "max_abc", "ofl")


@njit(error_model="numpy")
def scenarios(m: Model, recruits: Grid, fixed: Grid, rates: Grid, trigger: float, alpha: float) -> Grid:
    """Results by scenario, replicate, year and column, reusing each catch that two columns share."""
    f_abc, f_ofl, author, recent_f, scenario_4_f = rates
    replicates, years = recruits.shape
    out = np.empty((7, replicates, years, len(COLUMNS)))
    w, n, effort = workspace(m), m.numbers.copy(), np.ones(m.pattern.shape[-1])
    for scenario in range(1, 8):
        for i in range(replicates):
            copy(m.numbers, n)
            for y in range(years):
                r, first = recruits[i, y], y == 0
                sum_fleets(m, effort, w)
                at_abc = sloped_f(m, n, r, first, f_abc, trigger, alpha, w)
                at_ofl = sloped_f(m, n, r, first, f_ofl, trigger, alpha, w)
                own = (at_abc, author * at_abc, recent_f, scenario_4_f, 0.0, at_ofl, at_ofl)[scenario - 1]
                f = at_abc if scenario == 7 and y <= 2 else own
                if y < (min(len(fixed), 1) if scenario >= 6 else len(fixed)):
                    f = f_for_catch(m, n, r, first, fixed[y], recent_f, w)

                max_abc = catch_at(m, n, r, first, at_abc, w) if at_abc != f else 0.0
                ofl = catch_at(m, n, r, first, at_ofl, w) if at_ofl != f else 0.0
                abc = catch_at(m, n, r, first, own, w) if own not in (f, at_abc, at_ofl, 0.0) else 0.0
                catch, ssb, biomass = advance(m, n, r, first, f, w)
                max_abc, ofl = (catch if at_abc == f else max_abc), (catch if at_ofl == f else ofl)
                abc = catch if own == f else max_abc if own == at_abc else ofl if own == at_ofl else abc
                for column, value in enumerate((ssb, biomass, catch, f, abc, max_abc, ofl)):
                    out[scenario - 1, i, y, column] = value
    return out
