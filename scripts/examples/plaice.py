"""Write the `plaice` example: a synthetic flatfish with discards, as the tables of a TAF folder."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "jaxproj" / "examples" / "plaice"
NOTICE = "# SYNTHETIC: made for jaxproj's examples. Not an assessment and not management advice.\n"
YEARS, AGES = np.arange(1985, 2025), np.arange(1, 11)
M = 0.1 + 0.25 / AGES
MATURITY = np.array([0, 0.3, 0.6, 0.9, 1, 1, 1, 1, 1, 1])
WEIGHT = 0.9 * (1 - np.exp(-0.28 * (AGES + 0.4))) ** 3  # kg
SELECTIVITY = np.array([0.25, 0.8, 1.1, 1.15, 1.05, 0.9, 0.75, 0.65, 0.6, 0.6])
LANDED = np.array([0.02, 0.2, 0.55, 0.85, 0.97, 1, 1, 1, 1, 1])
FBAR = np.interp(YEARS, [1985, 1995, 2003, 2012, 2024], [0.35, 0.62, 0.6, 0.3, 0.24])


def tables(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each file's values by year and age, as they are printed. Numbers are in thousands."""

    def varied(by_age: np.ndarray, sd: float) -> np.ndarray:
        return by_age * rng.lognormal(0, sd, (len(YEARS), 1)) * rng.lognormal(0, sd / 2, (len(YEARS), len(AGES)))

    weight, selectivity = varied(WEIGHT, 0.06).round(3), varied(SELECTIVITY, 0.2)
    f = (FBAR[:, None] * selectivity / selectivity[:, 1:6].mean(axis=1, keepdims=True)).round(4)
    numbers, deviation = [400_000 * np.exp(-np.append(0, np.cumsum(M + f[0])[:-1]))], 0.0
    for year in range(len(YEARS) - 1):
        ssb, alive = numbers[-1] @ (MATURITY * weight[year]), numbers[-1] * np.exp(-M - f[year])
        deviation = 0.3 * deviation + rng.normal(0, 0.35)
        numbers.append(np.array([12 * ssb / (1 + ssb / 45_000) * np.exp(deviation), *alive[:-2], alive[-2:].sum()]))
    catch_weight = (weight * (1 + 0.5 / AGES)).round(3)
    return {
        "output/natage": np.round(numbers),
        "output/fatage": f,
        "data/natmort": np.tile(M.round(3), (len(YEARS), 1)),
        "data/maturity": np.tile(MATURITY, (len(YEARS), 1)),
        "data/wstock": weight,
        "data/wcatch": catch_weight,
        "data/wlandings": (catch_weight * (1 + 0.3 * (1 - LANDED))).round(3),
        "data/landfrac": np.tile(LANDED, (len(YEARS), 1)),
    }


def main() -> None:
    written, index = tables(np.random.default_rng(3)), pd.Index(YEARS, name="Year")
    frames = {name: pd.DataFrame(x, index, [*AGES[:-1], f"{AGES[-1]}+"]) for name, x in written.items()}
    numbers, f = written["output/natage"], written["output/fatage"]
    z = f + written["data/natmort"]
    summary = {
        "Rec": numbers[:, 0],
        "SSB": (numbers * MATURITY * written["data/wstock"]).sum(axis=1).round(),
        "Catch": (numbers * f / z * -np.expm1(-z) * written["data/wcatch"]).sum(axis=1).round(),
        "Fbar": f[:, 1:6].mean(axis=1).round(4),
    }
    for name, frame in (frames | {"output/summary": pd.DataFrame(summary, index)}).items():
        path = FOLDER / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(NOTICE + frame.to_csv(float_format="%.10g", lineterminator="\n"))


if __name__ == "__main__":
    main()
