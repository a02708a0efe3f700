"""A synthetic AGEPRO file in the shape of that program's redfish example.

It has 1,000 bootstraps x 100 simulations, 6 years, 26 ages and 2 fleets. All seven tables are drawn afresh
each year, and one year is fished to a quota for each fleet.
"""

from pathlib import Path

import numpy as np

BOOTSTRAPS, SIMULATIONS, YEARS, FLEETS, AGES = 1000, 100, 6, 2, np.arange(1, 27)


def _lines(*rows: np.ndarray) -> str:
    return "\n".join(" ".join(f"{value:.5g}" for value in row) for row in rows)


def _table(*by_fleet: np.ndarray, cv: float) -> str:
    means, cvs = np.repeat(by_fleet, YEARS, axis=0), np.full(np.shape(by_fleet), cv)
    return "0 1\n" + _lines(*means, *cvs)


def write(folder: Path) -> Path:
    """The input file, with its bootstraps beside it."""
    rng, weight = np.random.default_rng(0), 0.6 * (1 - np.exp(-0.14 * AGES)) ** 3
    rising = 1 / (1 + np.exp(6 - AGES))
    blocks = {
        "GENERAL": f"2025 {2024 + YEARS} 1 {AGES[-1]} {SIMULATIONS} {FLEETS} 1 0 1",
        "BOOTSTRAP": f"{BOOTSTRAPS} 1000\nsynthetic.BSN",
        **dict.fromkeys(("STOCK_WEIGHT", "SSB_WEIGHT", "MEAN_WEIGHT"), _table(weight, cv=0.05)),
        "CATCH_WEIGHT": _table(weight, 1.1 * weight, cv=0.05),
        "NATMORT": _table(np.full(AGES.size, 0.05), cv=0.1),
        "BIOLOGICAL": "0\n0.4\n0.4",
        "MATURITY": _table(rising, cv=0.01),
        "FISHERY": _table(rising, rising * np.where(AGES > 12, 0.5, 1.0), cv=0.01),
        "RECRUIT": "1000000 1 100\n14\n" + "1\n" * YEARS + "53\n" + _lines(rng.lognormal(3.7, 0.8, 53)),
        "HARVEST": "0 1 0 0 0 0\n0.003 350 0.01 0.01 0.01 0.01\n0.003 350 0.02 0.02 0.02 0.02",
        "REFPOINT": "200000 0 0 0.04",
    }
    folder.mkdir(parents=True, exist_ok=True)
    numbers = 50_000 * np.exp(-0.07 * AGES) * rng.lognormal(0, 0.2, (BOOTSTRAPS, AGES.size))
    (folder / "synthetic.BSN").write_text(_lines(*numbers))
    path = folder / "synthetic.INP"
    path.write_text("AGEPRO VERSION 4.25\n" + "".join(f"[{key}]\n{text}\n" for key, text in blocks.items()))
    return path
