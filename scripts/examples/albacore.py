"""Write the tables of the `albacore` example: a synthetic reconstruction of North Pacific albacore in 2004.

The history and bootstraps of that assessment were never published. This simulates a history that has
its stated figures: mean recruits of 22.5 million in 1975-89 and 31 million in 1990-2000, a lowest SSB
of 43 kt in 1977, and in 2004 a biomass of 438 kt and, under a catch of 98 kt, an SSB of 165 kt.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

FOLDER = Path(__file__).parents[2] / "jaxproj" / "examples" / "albacore"
NOTICE = "# SYNTHETIC: a reconstruction for jaxproj's examples. Not an assessment and not management advice.\n"
YEARS, AGES, M, BOOTSTRAPS = np.arange(1975, 2005), np.arange(1, 10), 0.3, 500
WEIGHT = np.array([0.64, 2.61, 5.74, 9.64, 13.94, 18.35, 22.64, 26.69, 35.08])
MID_YEAR_WEIGHT = np.array([1.46, 4.05, 7.62, 11.77, 16.15, 20.52, 24.70, 28.59, 36.54])
SELECTIVITY = np.array([0.026, 0.131, 0.481, 0.322, 0.256, 0.378, 0.822, 1, 1])
MATURITY = np.array([0, 0, 0, 0, 0.5, 1, 1, 1, 1])


def history(
    recruits: np.ndarray, f: np.ndarray, start: float, selectivity: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Yearly totals, and the numbers at the start of 2004."""
    numbers = start * np.exp(-np.append(0, np.cumsum(M + 0.9 * selectivity[:-1])))
    rows = []
    for year_class, year_f in zip(recruits, f, strict=True):
        numbers[0] = year_class
        z, at_start = M + year_f * selectivity, numbers.copy()
        catch = numbers * year_f * selectivity / z * -np.expm1(-z) @ MID_YEAR_WEIGHT
        rows.append((year_class, numbers * np.exp(-z / 2) @ (MATURITY * MID_YEAR_WEIGHT), numbers @ WEIGHT, catch))
        survivors = numbers * np.exp(-z)
        numbers = np.append(0, survivors[:-1])
        numbers[-1] += survivors[-1]
    return pd.DataFrame(rows, pd.Index(YEARS, name="year"), ["recruits", "ssb", "biomass", "catch"]), at_start


def point_estimate(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """The smallest change to a random history that gives it the stated figures."""
    recruits = np.where(YEARS < 1990, 22.5, 31.0) * rng.lognormal(-0.04, 0.28, len(YEARS))
    recruits[YEARS == 2000] = 58  # the strong 1999 year class
    f = np.interp(YEARS, [1975, 1979, 1986, 1993, 2000, 2004], [1.0, 0.8, 0.62, 0.55, 0.8, 0.6])

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        scaled = recruits * np.exp(x[:30])
        for period, mean in (((YEARS < 1990), 22.5), ((YEARS >= 1990) & (YEARS <= 2000), 31.0)):
            scaled[period] *= mean / scaled[period].mean()
        return scaled, f * np.exp(x[30:60]), 20 * np.exp(x[60])

    def misfit(x: np.ndarray) -> np.ndarray:
        table, _ = history(*unpack(x), SELECTIVITY)
        stated = [table.ssb[1977] / 43, table.ssb[2004] / 165, table.biomass[2004] / 438, table.catch[2004] / 98]
        under_lowest = np.minimum(np.log(table.ssb.drop(1977) / 44), 0)
        return np.concatenate([300 * np.log(stated), 300 * under_lowest, x, 2 * np.diff(x[30:60])])

    return unpack(least_squares(misfit, np.zeros(61)).x)


def write(name: str, table: pd.DataFrame) -> None:
    (FOLDER / name).write_text(NOTICE + table.to_csv(index=False, lineterminator="\n"), newline="\n")


def main() -> None:
    rng = np.random.default_rng(2004)
    recruits, f, start = point_estimate(rng)
    recency = np.interp(YEARS, [1975, 1997, 2004], [0.05, 0.08, 0.4])  # a VPA knows recent year classes least
    histories, numbers, selectivities = [], [], []
    for member in range(BOOTSTRAPS + 1):
        noise = float(member > 0)
        selectivity = SELECTIVITY * rng.lognormal(0, 0.08 * noise, len(AGES))
        own_recruits = recruits * rng.lognormal(-noise * recency**2 / 2, noise * recency)
        table, at_start = history(own_recruits, f * rng.lognormal(0, noise * recency / 2), start, selectivity)
        table = table.round(1 if member else 6).reset_index()
        histories.append(table.assign(member=member)[["member", *table]])
        numbers.append([member, 2004, *at_start.round(4)])
        selectivities.append([member, *selectivity.round(3)])

    FOLDER.mkdir(exist_ok=True)
    ages = [*map(str, AGES[:-1]), "9+"]
    biology = {"age": ages, "natural_mortality": M, "weight": WEIGHT, "maturity": MATURITY}
    biology |= {"spawning_weight": MID_YEAR_WEIGHT, "catch_weight": MID_YEAR_WEIGHT, "spawn_time": 0.5}
    write("biology.csv", pd.DataFrame(biology))
    write("numbers.csv", pd.DataFrame(numbers, columns=["member", "year", *ages]))
    write("selectivity.csv", pd.DataFrame(selectivities, columns=["member", *ages]))
    write("history.csv", pd.concat(histories))


if __name__ == "__main__":
    main()
