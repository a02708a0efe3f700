"""Rules, curves, events and gradients print their numbers."""

import inspect
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.model.validate import check_values
from jaxproj.numerics.printing import array_text
from tests.stocks import random_stock, simple

# Each is written just as it should print.
CALLS = {
    jp.harvest: [
        "AddedF(f=0.05)",
        "Buffer(p_star={2025: 0.45, 2030: 0.4}, sigma=0.5, on='f')",
        "Cap(catch=1500000, unit='numbers')",
        "CapBy(rule=ConstantF(f=0.2))",
        "Catch(amount=250, fleets=('troll',), season=0, ages=(0, 2))",
        "CatchLimits(Catch(amount=4000), Catch(amount=50), reset_season=2, caught=[10, 0])",
        "CatchSample(size=200, fleets=('trawl',))",
        "Chain(ConstantF(f=0.2), Cap(catch=9))",
        "ChangeLimit(change=0.15, down=0.3, previous_catch=25)",
        "ConstantF(f=by_member([0.2, 0.3]))",
        "Cycle(rule=ConstantF(f=0.2), every=3, lag=1, hold='f')",
        "FixedCatch(catch={2025: 80, 2027: 60.5})",
        "FixedCatches(Catch(amount=900, fleets=('longline',)))",
        "FixedF(fleets=('a', 'b'), f=1)",
        "FortyTen(f=0.3, trigger=500, alpha=0.25, cutoff=20, on='catch')",
        "ImplementationError(sigma=0.1)",
        "IndexTrend(previous_catch=25, years=5, up=1, down=2, index='ssb', past=[380, 365], lag=0)",
        "IndexTrend(previous_catch=2, years=5, up=1, down=2, index=Survey(selectivity=1, season=0), lag=0)",
        "Multiplier(by=0.8, fleets=('seine',))",
        "ObservationError(rule=ConstantF(f=0.2), sigma=0.2, rho=0.5)",
        "Pattern(f_at_age=[[0.1, 0.2], [0.3, 0.4]])",
        "ReportedCatch(unit='retained', sigma=0.05)",
        "Schedule(rules={2025: FixedCatch(catch=80), 2027: ConstantF(f=0.2)})",
        "SeasonalCatches(catches={'a': [9, 7], 'b': [2, 0]}, units={'a': 'numbers'}, by=1)",
        "Shares(shares={'trawl': 0.6, ('longline', 'pot'): 0.4})",
        "Sloped(f=0.3, trigger=500, alpha=0.05)",
        "SsbTarget(ssb=500, next_f=0.2)",
        "Survey(selectivity=[0.5, 1], season=0, time=0.5, sigma=0.2)",
    ],
    jp.recruitment: [
        "BevertonHolt(steepness=0.7, r0=100, ssb0=500, capped=True)",
        "Constant(recruits=2.5e-07)",
        "Covariate(model=Constant(recruits=9), values={2025: 0, 2030: 0.5}, slope=-0.3)",
        "CurveDraws(kind=[0, 2], a=[2, 1.7], b=[0.0001, 2600], sigma=[0.3, 0.25], rho=[0.1, 0.2])",
        "Empirical(recruits=[1, 2, 4])",
        "Extinction(model=Constant(recruits=9), threshold=3)",
        "Given(model=Constant(recruits=9), amounts={2026: 4})",
        "HockeyStick(r0=100, breakpoint=40)",
        "HockeyStickCut(model=Constant(recruits=9), threshold=3)",
        "InverseGaussian(mean=2.5, cv=0.75)",
        "Mixture(models=(Constant(recruits=9), Constant(recruits=1)), probabilities=[0.25, 0.75])",
        "PerSpawner(model=Constant(recruits=0.2))",
        "Resample(recruits=[1, 2], weights=[3, 1])",
        "Ricker(steepness=1.2, r0=100, ssb0=500)",
        "RickerPower(steepness=0.7, power=1.5, r0=100, ssb0=500)",
        "Schedule(models={2025: Constant(recruits=9), 2030: Constant(recruits=1)})",
        "Shepherd(steepness=0.7, power=1.5, r0=100, ssb0=500)",
        "StandardCurve(kind=1, a=2, b=0.001)",
        "StockRecruit(curve=HockeyStick(r0=100, breakpoint=40), sigma=0.6, rho=0.4, last_residual=0)",
        "SurvivalBased(z_fraction=0.4, power=1.5, r0=100, ssb0=500)",
        "TruncatedNormal(mean=100, sd=30)",
        "TwoPools(below=Constant(recruits=1), above=Constant(recruits=9), threshold=3)",
    ],
    jp.risk: [
        "Above(threshold=1, quantity='f_fmsy', when='max_yearly')",
        "AllOf(Below(threshold=80), Above(threshold=0.3, quantity='f'), years=(2030, 2040))",
        "Green(when='mean_yearly')",
        "References(sb0=500, groups={'small': (('a',), (0, 2))})",
    ],
    jp.biology: [
        "Noise(of='natural_mortality', cv=0.2, by=('age',))",
        "Path(of='maturity', values={2025: [0, 1], 2030: [0.5, 1]}, ramp=True)",
        "Scale(of=('weight', 'catch_weight'), values=0.9, ages=(1, 3))",
    ],
    jp.tuning: ["MeanCatch(variation=0.5)"],
}


def made(module, call):
    return eval(call, {"by_member": jp.by_member, **vars(module)})


@pytest.mark.parametrize(("module", "call"), [(m, call) for m, calls in CALLS.items() for call in calls], ids=str)
def test_it_prints_as_it_is_written(module, call):
    assert repr(made(module, call)) == call


@pytest.mark.parametrize("call", [call for call in CALLS[jp.harvest] if "CatchSample" not in call])  # it has no leaf
def test_replaced_numbers_are_checked_as_written_ones_are(call):
    rule = made(jp.harvest, call)
    check_values(rule)
    with pytest.raises(jp.InputError, match="expected"):
        check_values(jax.tree.map(lambda x: -1 - x, rule))


@pytest.mark.parametrize(
    ("module", "call"), [(m, call) for m in (jp.harvest, jp.recruitment) for call in CALLS[m]], ids=str
)
def test_replacing_nothing_keeps_every_argument(module, call):
    part = made(module, call)
    assert repr(part.replace() if hasattr(part, "replace") else part) == call


def test_a_rule_on_data_prints_its_sources():
    rule = jp.harvest.FromData(len, {"catch": jp.harvest.ReportedCatch(sigma=0.1)}, years=3).replace(lag=2)
    assert "sources={'catch': ReportedCatch(sigma=0.1)}" in repr(rule) and "lag=2" in repr(rule)


@pytest.mark.parametrize("module", [jp.harvest, jp.recruitment])
def test_every_rule_and_model_has_a_case(module):
    kinds = {name: getattr(module, name) for name in module.__all__ if name[0].isupper()}
    concrete = {name for name, kind in kinds.items() if issubclass(kind, eqx.Module) and not inspect.isabstract(kind)}
    assert concrete - {"Plan", "FromData"} == {call.partition("(")[0] for call in CALLS[module]}, "add a call to CALLS"


def test_no_public_class_prints_only_shapes():
    modules = [jp, *(value for name in jp.__all__ if isinstance(value := getattr(jp, name), ModuleType))]
    values = [getattr(module, name) for module in modules for name in module.__all__]
    assert [v for v in values if isinstance(v, type) and v.__repr__ is eqx.Module.__repr__] == []


def test_a_long_rule_takes_a_line_for_each_step():
    steps = [jp.harvest.Sloped(1 / 3, trigger=700000), jp.harvest.ChangeLimit(0.15), jp.harvest.Cap(400000)]
    assert repr(jp.harvest.Chain(*steps)).split("\n") == [
        "Chain(",
        "    Sloped(f=0.333333, trigger=700000, alpha=0.05),",
        "    ChangeLimit(change=0.15, previous_catch=0),",
        "    Cap(catch=400000)",
        ")",
    ]


def test_a_users_rule_prints_its_fields_whatever_its_constructor_takes():
    class Own(jp.harvest.Rule):
        rate: float
        inner: dict
        key: jax.Array

        def __init__(self, percent):
            self.rate, self.inner, self.key = percent / 100, {"a": jp.harvest.Cap(3)}, jax.random.key(0)

        def step(self, state, year, plan):
            return plan, state

    assert repr(Own(15)) == "Own(rate=0.15, inner={'a': Cap(catch=3)}, key=key<fry>[])"


def test_a_gradient_prints_its_derivatives():
    stock = jp.Stock(numbers=[10, 20], natural_mortality=0.2, weight=[1, 3], maturity=1, selectivity=1)
    gradient = jax.grad(lambda stock: -jnp.sum(stock.numbers * stock.weight))(stock)
    rows = dict(line.split(maxsplit=1) for line in repr(gradient).split("\n")[1:])
    assert (rows["numbers"], rows["weight"], rows["maturity"]) == ("[-1, -3]", "[-10, -20]", "[0, 0]")
    curve = jp.recruitment.HockeyStick(r0=100, breakpoint=40)
    assert repr(jax.grad(lambda curve: curve(10.0))(curve)) == "HockeyStick(r0=0.25, breakpoint=-0.625)"


def test_long_arrays_give_their_axes_and_range():
    stock = random_stock(0, natural_mortality=np.linspace(0.1, 0.4, 7))
    assert "  natural_mortality  <3 seasons x 2 groups x 7 ages from 0.1 to 0.4, mean 0.25>\n" in repr(stock)
    lines = repr(jp.Ensemble([simple(), simple()], weights=[3, 1])).split("\n")
    assert lines[0] == "Ensemble(2 members of Stock(2020: ages 1-8+, 1 group, 1 fleet, 1 season))"
    assert (lines[2], lines[-1]) == ("  natural_mortality  <2 x 8 ages, all 0.25>", "  weights            [3, 1]")


def test_a_number_that_each_of_many_members_has():
    assert "  female_share       <13 values, all 1>\n" in repr(jp.Ensemble([simple()] * 13))


def test_a_summary_does_not_hide_nan():
    assert array_text(np.append(np.arange(20.0), np.nan)) == "<21 values from 0 to 19, mean 9.5, 1 nan>"
    assert array_text(np.append(np.zeros(20), np.nan)) == "<21 values, 1 nan, the rest 0>"
    assert array_text(np.full((4, 5), np.nan)) == "<4 x 5 values, all nan>"


@pytest.mark.parametrize(
    "leaf", [lambda x: None, lambda x: "x", np.shape, lambda x: True, lambda x: np.zeros(x.shape, jax.dtypes.float0)]
)
def test_a_tree_of_anything_prints(leaf):
    varying = jp.biology.vary(simple(), jp.biology.Scale("weight", 0.9))
    trees = [made(module, call) for module, calls in CALLS.items() for call in calls]
    for tree in (*trees, varying, jp.Ensemble([simple(), simple()])):
        assert repr(jax.tree.map(leaf, tree)).startswith(f"{type(tree).__name__}(")


def test_traced_numbers_print_their_shapes():
    texts = []
    jax.eval_shape(lambda *trees: texts.extend(map(repr, trees)), jp.harvest.Cap(9), simple())
    assert texts[0] == "Cap(catch=f64[])" and "f64[1,8]" in texts[1]
