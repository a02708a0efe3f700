"""Small synthetic stocks for the tests."""

import numpy as np

import jaxproj as jp


def simple(**changes):
    """One group, one fleet, one season."""
    age = np.arange(1, 9)
    arguments = {
        "numbers": 1000 * np.exp(-0.4 * (age - 1)),
        "natural_mortality": 0.25,
        "weight": 3 * (1 - np.exp(-0.3 * age)) ** 3,
        "maturity": 1 / (1 + np.exp(-2 * (age - 3.5))),
        "selectivity": 1 / (1 + np.exp(-1.5 * (age - 3))),
        "spawn_time": 0.3,
        "first_year": 2020,
    }
    return jp.Stock(**arguments | changes)


def random_stock(seed, *, seasons=3, groups=2, fleets=3, ages=7, moves=True, **changes):
    """Every array differs along every axis."""
    rng = np.random.default_rng(seed)
    lengths, movement = rng.uniform(1, 2, seasons), rng.uniform(0.1, 1, (seasons, groups, groups, ages))
    shares = rng.uniform(0.2, 1, (seasons, groups))
    spawning = changes.get("spawning_seasons", (seasons // 2,))
    if changes.get("recruit_lag") == 0:
        shares[: spawning[0]] = 0
    growth = np.arange(1, ages + 1)
    arguments = {
        "numbers": rng.uniform(50, 500, (groups, ages)),
        "natural_mortality": rng.uniform(0.1, 0.5, (seasons, groups, ages)),
        "weight": rng.uniform(0.8, 1.2, (seasons, groups, ages)) * growth,
        "maturity": rng.uniform(0.5, 1, (groups, ages)) * growth / ages,
        "spawning_weight": rng.uniform(0.8, 1.2, (groups, ages)) * growth,
        "selectivity": rng.uniform(0, 1, (seasons, fleets, groups, ages)),
        "catch_weight": rng.uniform(0.8, 1.2, (seasons, fleets, groups, ages)) * growth,
        "fleet_share": rng.uniform(0.2, 0.5, fleets),
        "recruit_share": shares / shares.sum(),
        "season_length": lengths / lengths.sum(),
        "movement": movement / movement.sum(axis=1, keepdims=True) if moves else None,
        "spawn_time": 0.4,
        "spawning_seasons": spawning,
        "past_ssb": [3000.0, 3500.0],
        "groups": [f"g{i}" for i in range(groups)],
        "fleets": [f"f{i}" for i in range(fleets)],
        "first_year": 2020,
    }
    return jp.Stock(**arguments | changes)
