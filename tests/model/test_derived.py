"""What a stock was never given follows its source, and a leaf of the wrong shape is refused."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxproj as jp
from jaxproj import harvest as h
from jaxproj import recruitment as r
from jaxproj.biology import Noise, Path, Scale, in_year, vary

NUMBERS, WEIGHT = np.array([900, 500, 300, 400.0]), np.array([0.5, 1.2, 2, 2.8])
MATURITY, SELECTIVITY = np.array([0, 0.3, 0.9, 1]), np.array([0.1, 0.6, 1, 1])
ARGUMENTS = {"numbers": NUMBERS, "natural_mortality": 0.2, "weight": WEIGHT, "maturity": MATURITY}
ARGUMENTS |= {"selectivity": SELECTIVITY, "first_year": 2025}
CAUGHT = NUMBERS * 0.3 * SELECTIVITY / (0.2 + 0.3 * SELECTIVITY) * -np.expm1(-0.2 - 0.3 * SELECTIVITY)
EGGS, F, RECRUITS = WEIGHT**2, h.ConstantF(0.3), r.Constant(900)


def stock(**changes):
    return jp.Stock(**ARGUMENTS | changes)


def totals(stock):
    run = jp.project(stock, F, RECRUITS, years=1)
    return jnp.stack([run.biomass, run.ssb, run.catch], axis=-1).squeeze()


def expected(weight, spawning_weight=None, catch_weight=None):
    spawning_weight, catch_weight = (weight if x is None else x for x in (spawning_weight, catch_weight))
    return [NUMBERS @ weight, NUMBERS @ (MATURITY * spawning_weight), CAUGHT @ catch_weight]


HALVES = {"season_length": [0.5, 0.5], "weight": [WEIGHT, 2 * WEIGHT]}


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({}, {"weight": 0.8 * WEIGHT}),
        ({"spawning_weight": EGGS}, {"weight": 0.8 * WEIGHT}),
        ({"catch_weight": WEIGHT}, {"weight": 0.8 * WEIGHT}),
        ({"spawning_weight": EGGS}, {"spawning_weight": None}),
        (HALVES, {"spawning_seasons": [1]}),
        (HALVES, {"ageing": "season"}),
        (HALVES | {"recruit_share": [1, 0]}, {"ageing": "season"}),
        ({}, HALVES),
        ({}, {"groups": ["f", "m"]}),
        ({"groups": ["f"], "spawning_groups": ["f"]}, {"groups": ["f", "m"]}),
        ({"fleets": ["a", "b"], "selectivity": 1}, {"fleets": ["a"], "selectivity": 1, "fleet_share": 1}),
    ],
)
def test_replacing_an_argument_gives_the_stock_that_was_made_with_it(first, then):
    assert eqx.tree_equal(stock(**first).replace(first_year=2025).replace(**then), stock(**first | then))


def test_ssb_and_catch_follow_a_new_weight_unless_they_have_their_own():
    lighter = jnp.asarray(0.8 * WEIGHT)[None, None]
    assert_allclose(totals(stock().replace(weight=lighter)), expected(0.8 * WEIGHT))
    assert_allclose(totals(eqx.tree_at(lambda s: s.weight, stock(), lighter)), expected(0.8 * WEIGHT))
    assert_allclose(totals(stock(spawning_weight=EGGS).replace(weight=lighter)), expected(0.8 * WEIGHT, EGGS))
    with pytest.raises(jp.InputError, match=r"replace\(catch_weight="):
        eqx.tree_at(lambda s: s.catch_weight, stock(), lighter[None])


def test_the_derived_weights_have_all_their_axes_and_cannot_be_assigned():
    seasonal = stock(**HALVES, spawning_seasons=[1], fleets=["a", "b", "c"])
    assert_array_equal(seasonal.spawning_weight, [2 * WEIGHT], strict=True)
    assert_array_equal(seasonal.catch_weight, np.array([[[WEIGHT]] * 3, [[2 * WEIGHT]] * 3]), strict=True)
    with pytest.raises(AttributeError):
        seasonal.catch_weight = 1.0


def test_the_derivative_by_weight_counts_what_follows_it():
    slopes = jax.jacrev(totals)(stock()).weight.squeeze()
    assert_allclose(slopes, [NUMBERS, NUMBERS * MATURITY, CAUGHT])


def test_each_member_follows_its_weight_or_keeps_what_it_was_given():
    shorter = {name: values[:3] for name, values in ARGUMENTS.items() if np.ndim(values)}
    members = jp.Ensemble([stock(), stock(spawning_weight=EGGS, recruit_share=1), stock(**shorter, catch_weight=1)])
    right = [expected(0.8 * WEIGHT), expected(0.8 * WEIGHT, EGGS)]
    assert_allclose(totals(members.map(lambda s: s.replace(weight=0.8 * s.weight)))[:2], right)
    assert_allclose(totals(vary(members, Scale("weight", 0.8)))[:2], right)
    again = jp.Ensemble([members[2], members[1], stock()]).map(lambda s: s.replace(weight=2.0))
    assert_allclose(again.value.spawning_weight[:, 0], [[2] * 4, EGGS, [2] * 4])
    assert_allclose(again.value.catch_weight[:, 0, 0, 0], [[1] * 4, [2] * 4, [2] * 4])
    assert_allclose(members[0].replace(spawning_weight=3.0).spawning_weight, 3)


@pytest.mark.parametrize(
    ("changes", "factors"),
    [
        ([Path("weight", {2026: 0.8 * WEIGHT})], [0.8, 0.8, 0.8]),
        ([Scale("all_weights", 0.8)], [0.8, 0.8, 0.8]),
        ([Scale("spawning_weight", 0.5), Scale("weight", 0.8)], [0.8, 0.4, 0.8]),
        ([Scale("all_weights", 0.5), Scale("weight", 0.8)], [0.4, 0.4, 0.4]),
        ([Path("catch_weight", 3 * WEIGHT), Scale("weight", 0.8)], [0.8, 0.8, 3]),
        ([Path("catch_weight", {2030: 3 * WEIGHT}), Scale("weight", 0.8)], [0.8, 0.8, 0.8]),
    ],
)
def test_a_derived_weight_follows_changes_of_weight_and_takes_its_own_on_top(changes, factors):
    later = in_year(vary(stock(), *changes), 2026)
    weights = [np.ravel(x) for x in (later.weight, later.spawning_weight, later.catch_weight)]
    assert_allclose(weights, np.outer(factors, WEIGHT))


def test_noise_in_weight_reaches_ssb_and_catch():
    noisy = vary(stock(), Noise("weight", cv=0.3), Scale("catch_weight", 2.0))
    run = jp.project(noisy, F, RECRUITS, years=1, replicates=5, key=jax.random.key(0))
    errors = np.hstack([run.biomass, run.ssb, run.catch]) / expected(WEIGHT, WEIGHT, 2 * WEIGHT)
    assert_allclose(errors, errors[:, [0, 0, 0]])
    assert errors.std() > 0.05


def test_an_ogive_cannot_count_twice():
    output = stock(maturity=1.0, spawning_weight=MATURITY * WEIGHT, maturity_in_weight=True)
    for make in (lambda: vary(output, Path("maturity", MATURITY)), lambda: output.replace(maturity=MATURITY)):
        with pytest.raises(jp.InputError, match="count twice"):
            make()
    assert_allclose(in_year(vary(output, Scale("maturity", 0.9)), 2025).maturity, 0.9)
    with pytest.raises(jp.InputError, match="needs a spawning_weight"):
        stock(maturity_in_weight=True)


class Unchanged(h.JointRule):
    def step(self, states, years, plans):
        return plans, states


ENTRY_POINTS = {
    "project": lambda s: jp.project(s, F, RECRUITS, years=1),
    "together": lambda s: jp.project_together([s], Unchanged(), [RECRUITS], years=1),
    "f_spr": lambda s: jp.f_spr(s, 0.4),
    "equilibrium": lambda s: jp.reference.equilibrium(s, 0.1),
    "gradient": lambda s: jax.grad(lambda s: jp.f_spr(s, 0.4))(s),
    "references": lambda s: jp.risk.References.of(s, r.BevertonHolt(0.8, r0=900, ssb0=9000)),
    "ensemble": lambda s: jp.Ensemble([s, s]),
    "vary": lambda s: vary(s, Scale("weight", 0.9)),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(("name", "shape"), [("natural_mortality", (4,)), ("maturity", (1, 3)), ("female_share", (4,))])
def test_a_stocks_leaf_of_the_wrong_shape_is_refused(entry, name, shape):
    with pytest.raises(jp.InputError, match=f"{name}: expected an array of shape"):
        ENTRY_POINTS[entry](eqx.tree_at(lambda s: getattr(s, name), stock(), jnp.full(shape, 0.5)))


def test_an_ensembles_leaf_needs_a_value_for_each_member():
    members = jp.Ensemble([stock(), stock()])
    with pytest.raises(jp.InputError, match=r"weight: .*\(2, 1, 1, 4\)"):
        totals(eqx.tree_at(lambda e: e.value.weight, members, jnp.ones((1, 1, 1, 4))))
    with pytest.raises(jp.InputError, match="weight: expected an array of shape"):
        members.map(lambda s: eqx.tree_at(lambda s: s.weight, s, jnp.ones(4)))
    rules = jp.by_member([h.Sloped(0.3, trigger=1), h.Sloped(0.2, trigger=1)])
    with pytest.raises(jp.InputError, match="disagree on the number of members"):
        jp.project(members, eqx.tree_at(lambda x: x.value.trigger, rules, jnp.ones(1)), RECRUITS, years=1)


def test_a_leaf_of_a_rule_a_model_or_a_curve_is_checked_as_its_argument_is():
    row, curve = jnp.full(4, 0.5), r.BevertonHolt(0.8, r0=900, ssb0=9000)
    rule = eqx.tree_at(lambda x: x.rules[0].f.values[0], h.Chain(F, h.Cap(9)), row)
    model = eqx.tree_at(lambda x: x.weights, r.Resample([1, 2], weights=[1, 1]), row)
    for call, message in (
        (lambda: jp.project(stock(), rule, RECRUITS, years=1), "f: expected one number"),
        (lambda: jp.project(stock(), F, model, years=1, key=jax.random.key(0)), "expected 2 weights"),
        (lambda: jp.reference.equilibrium(stock(), 0.1, eqx.tree_at(lambda c: c.r0, curve, row[:1])), "r0: expected"),
    ):
        with pytest.raises(jp.InputError, match=message):
            call()
