"""A small synthetic stock with two fleets, whose right answers SciPy finds from the catch equation."""

import numpy as np
from scipy import optimize

import jaxproj as jp
from jaxproj import harvest as h

NUMBERS, WEIGHT = np.array([900, 500, 300, 200, 400.0]), np.array([0.5, 1.2, 2, 2.8, 3.2])
MATURITY, M = np.array([0, 0.3, 0.9, 1, 1]), 0.2
OLD, YOUNG = np.array([0.1, 0.6, 1, 1, 1]), np.array([1, 1, 0.5, 0.2, 0.1])
MISSED, SHORT = jp.Status.TARGET_MISSED, jp.Status.AT_UPPER_BOUND


def stock(**changes):
    arrays = {"numbers": NUMBERS, "natural_mortality": M, "weight": WEIGHT, "maturity": MATURITY, "selectivity": OLD}
    return jp.Stock(**arrays | {"first_year": 2025} | changes)


TWO = stock(fleets=["a", "b"], selectivity=[OLD, YOUNG])
A_300, B_100 = h.FixedCatches(h.Catch(300, fleets="a")), h.CatchLimits(h.Catch(100, fleets="b"))


def project(*rules, on=TWO, years=1, **options):
    options = {"save": ["catch_by_fleet", "f_at_age"]} | options
    return jp.project(on, h.Chain(*rules), jp.recruitment.Constant(900), years=years, **options)


def catches(f_a, f_b, weight=WEIGHT):
    f = np.array([f_a * OLD, f_b * YOUNG])
    return f @ (weight * NUMBERS * -np.expm1(-M - f.sum(axis=0)) / (M + f.sum(axis=0)))


def f_for(catch, of=lambda f: catches(f, f).sum()):
    return optimize.brentq(lambda f: of(f) - catch, 0, 5, xtol=1e-14)


class Scaled(h.Rule):
    by: float

    def step(self, state, year, plan):
        return plan.with_f(self.by * plan.f), state


class Watching(h.Rule):
    def step(self, state, year, plan):
        return plan, state


class Wrapped(h.Rule):
    rule: h.Rule

    def init(self, stock):
        return self.rule.init(stock)

    def step(self, state, year, plan):
        return self.rule.step(state, year, plan)

    def observe(self, state, outcome):
        return self.rule.observe(state, outcome)


def by_fleet(*rules, **options):
    run = project(*rules, **options)
    assert not run.status.any()
    return np.asarray(run["catch_by_fleet"][0])
