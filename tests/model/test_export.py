"""A projection as a table or a dataset."""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxproj as jp
from jaxproj.model import saving
from tests.stocks import random_stock, simple

# Every axis has a size of its own, so that no two can be mistaken for each other.
MEMBERS, REPLICATES, YEARS = 2, 6, 8
STOCK = {"seasons": 3, "groups": 4, "fleets": 5, "ages": 7, "first_age": 2, "moves": False}


@pytest.fixture(scope="module")
def stock():
    return jp.Ensemble([random_stock(seed, **STOCK) for seed in range(2)], weights=[3, 1], names=["a", "b"])


@pytest.fixture(scope="module")
def run(stock):
    """The shapes of a real projection that saves everything, filled with numbers that all differ."""
    rule, recruits = jp.harvest.Chain(jp.harvest.ChangeLimit(0.1), jp.harvest.Cap(9)), jp.recruitment.Constant(9)
    save = {name: name for name in saving._NAMED} | {"own": lambda outcome: outcome.numbers[0]}
    shapes = jax.eval_shape(lambda: jp.project(stock, rule, recruits, years=YEARS, replicates=REPLICATES, save=save))
    rng = np.random.default_rng(0)
    filled = jax.tree.map(lambda x: rng.uniform(0, 5, x.shape).astype(x.dtype), shapes)
    return dataclasses.replace(filled, weights=np.array([0.75, 0.25]))


def test_a_row_for_each_member_replicate_and_year(run, stock):
    frame = run.to_frame(stock=stock)
    assert list(frame) == [
        *("member", "replicate", "year", "member_weight", "ssb", "biomass", "catch", "f", "recruits"),
        *("status", "residual", "rule_state[0].catch", "rule_state[0].was_closed", "spr"),
    ]
    assert len(frame) == MEMBERS * REPLICATES * YEARS
    row = frame.set_index(["member", "replicate", "year"]).loc["b", 4, 2023]
    assert (row["catch"], row["member_weight"]) == (run.catch[1, 4, 3], 0.25)
    assert list(frame["status"]) == [jp.Status(code).name for code in run.status.ravel()]


def test_a_quantity_with_further_axes(run, stock):
    frame = run.to_frame("catch_at_age", stock=stock)
    cells = frame.set_index(["member", "replicate", "year", "season", "fleet", "group", "age"])
    assert list(cells.loc["a", 5, 2021, 2, "f3", "g1", 6]) == [0.75, run["catch_at_age"][0, 5, 1, 2, 3, 1, 4]]
    assert list(run.to_frame("catch_by_fleet")["fleet"].unique()) == [0, 1, 2, 3, 4]


def test_every_saved_array_has_its_axes_named(run, stock):
    dataset = run.to_xarray(stock=stock)
    assert dict(dataset.sizes) == {"member": 2, "replicate": 6, "year": 8, "season": 3, "group": 4, "fleet": 5} | {
        "age": 7,
        "limit": 1,
        "own_axis_0": 4,
        "own_axis_1": 7,
    }
    cell = dataset["numbers"].sel(member="b", replicate=1, year=2027, season=0, group="g2", age=2)
    assert cell.item() == run["numbers"][1, 1, 7, 0, 2, 0]
    mean = dataset["ssb"].weighted(dataset["member_weight"]).mean(["member", "replicate"])
    np.testing.assert_allclose(mean, 0.75 * run.ssb[0].mean(axis=0) + 0.25 * run.ssb[1].mean(axis=0))
    dataset["ssb"][:] = 0
    assert run.ssb.all()


def test_a_lone_stock_and_a_batch(run):
    lone = dataclasses.replace(jax.tree.map(lambda x: x[0], run), weights=None)
    assert list(lone.to_frame("ssb")) == ["replicate", "year", "ssb"]
    batch = jax.tree.map(lambda x: np.stack([x, x, x]), run)
    assert batch.to_xarray()["ssb"].dims == ("batch", "member", "replicate", "year")
    assert batch.to_frame().groupby("member")["member_weight"].max().tolist() == [0.75, 0.25]


def test_a_users_array_under_a_built_in_name_and_a_saved_key(run):
    keys = jax.random.wrap_key_data(jnp.zeros((*run.ssb.shape, 2), jnp.uint32))
    dataset = dataclasses.replace(run, saved={"numbers": run["own"], "state": {"key": keys}}).to_xarray()
    assert dataset["numbers"].dims[3:] == ("numbers_axis_0", "numbers_axis_1") and "state['key']" in dataset


def test_refusals(run, stock, monkeypatch):
    with pytest.raises(jp.InputError, match="did you mean 'catch_by_fleet'"):
        run.to_frame("catch_by_fleets")
    for other in (simple(), random_stock(0, **STOCK, first_year=2021)):
        with pytest.raises(jp.InputError, match="stock: is not the one that was projected"):
            run.to_frame(stock=other)
    with pytest.raises(jp.InputError, match="'year' is also the name of an axis"):
        dataclasses.replace(run, saved={"year": run.ssb}).to_frame()
    with pytest.raises(jp.InputError, match="needs values"):
        jax.eval_shape(lambda run: run.to_frame(), run)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match="pip install xarray"):
        run.to_xarray()
