"""Write the synthetic SPM stocks of the `groundfish` and `bsai` examples.

Each is an invented life history, fished for 45 years under seeded random recruitment.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "jaxproj" / "examples"
FIRST_YEAR, HISTORY = 2025, 45
NOTICE = "# SYNTHETIC: invented for jaxproj's examples. Not an assessment, and not management advice."


class LifeHistory(NamedTuple):
    name: str
    ages: int
    mortality: tuple[float, ...]  # by sex
    final_weight: tuple[float, ...]  # kg, by sex
    growth: float
    mature_at: float
    selected_at: tuple[float, ...]  # by gear
    recruits: float  # millions, so that biomass is in thousand t
    f: float
    month: int = 4
    prey: bool = False


def logistic(age: np.ndarray, middle: float) -> np.ndarray:
    return 1 / (1 + np.exp(-(age - middle) * 6 / middle))


def write_stock(life: LifeHistory, path: Path, seed: int) -> float:
    """Write the stock file, and return the catch of its last year."""
    rng, age = np.random.default_rng(seed), np.arange(1, life.ages + 1)
    sexes, gears = len(life.mortality), len(life.selected_at)
    mortality = np.outer(life.mortality, np.ones(life.ages))
    weight = np.outer(life.final_weight, (1 - np.exp(-life.growth * (age + 0.5))) ** 3)
    catch_weight = np.stack([weight * (1.05 + 0.2 * gear / age) for gear in range(gears)], axis=1)
    maturity = np.stack([logistic(age, life.mature_at - 0.5 * sex) for sex in range(sexes)])
    selectivity = np.array([[logistic(age, at + 0.5 * sex) for at in life.selected_at] for sex in range(sexes)])
    shares = np.array([1.0] if gears == 1 else [0.6, 0.4])

    def spawning(numbers: np.ndarray, z: np.ndarray) -> float:
        return (numbers * maturity * weight * np.exp(-z * (life.month - 1) / 12))[0].sum() * sexes / 2

    numbers = life.recruits / sexes * np.exp(-mortality * (age - 1))
    numbers[:, -1] /= 1 - np.exp(-mortality[:, -1])
    unfished, ssb, recruits, catch = spawning(numbers, mortality), [], [], 0.0
    for year in range(HISTORY):
        f = life.f * min(1.0, (year + 1) / 12) * shares[:, None] * selectivity
        z = mortality + f.sum(axis=1)
        catch = (f * catch_weight * (numbers * -np.expm1(-z) / z)[:, None]).sum()
        ssb.append(spawning(numbers, z))
        depletion = ssb[-1] / unfished
        recruits.append(life.recruits * 3 * depletion / (0.25 + 2.75 * depletion) * rng.lognormal(-0.125, 0.5))
        survivors = numbers * np.exp(-z)
        numbers = np.column_stack([np.full(sexes, recruits[-1] / sexes), survivors[:, :-1]])
        numbers[:, -1] += survivors[:, -1]

    settings = {
        "sea-lion prey": int(life.prey),
        "constant buffer": 0,
        "gears": gears,
        "sexes": sexes,
        "five-year mean F": life.f,
        "author's F multiplier": 0.9 if gears > 1 else 1,
        "ABC SPR": 0.4,
        "OFL SPR": 0.35,
        "spawning month": life.month,
        "ages": life.ages,
    }
    blocks = {
        "each gear's share of F": shares,
        "natural mortality, by sex": mortality,
        "maturity, by sex": maturity,
        "female spawning weight, kg": weight[0],
        "catch weight, kg, by sex and then gear": catch_weight,
        "selectivity, by sex and then gear": selectivity,
        f"numbers at age in {FIRST_YEAR}, millions, by sex": numbers,
        "number of recruitments": np.array([HISTORY]),
        "recruits, millions" + " of females" * (sexes == 2): np.array(recruits) / sexes,
        "the female SSB that spawned them, thousand t": np.array(ssb),
    }
    lines = [NOTICE, life.name, *(f"{value} # {label}" for label, value in settings.items())]
    for label, block in blocks.items():
        lines += [f"# {label}", *(" ".join(f"{x:.5g}" for x in row) for row in block.reshape(-1, block.shape[-1]))]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", newline="\n")
    return catch


def write_run(folder: str, stocks: list[LifeHistory], *, fixed_years: int, simulations: int) -> None:
    files = [f"{life.name.removeprefix('synthetic_')}.dat" for life in stocks]
    catches = [
        write_stock(life, EXAMPLES / folder / file, n) for n, (life, file) in enumerate(zip(stocks, files, strict=True))
    ]
    n = len(stocks)
    settings = [
        (f"synthetic_{folder}", "run name"),
        (3, "Tier"),
        (7, "number of scenarios"),
        ("1 2 3 4 5 6 7", "scenarios"),
        (int(n == 1), "TAC = ABC? If 0, tacpar.dat sets the TACs"),
        (2, "stock-recruit curve: 1 Ricker, 2 Beverton-Holt"),
        (1, "recruitment: 1 inverse Gaussian, 2 fitted curve, 3 srecpar.dat, 4 envmat.dat"),
        (0, "conditioning: 0 none, 1 F_MSY = F35%, 2 also B_MSY = B35%"),
        (0, "CV of the B0 prior, or 0"),
        (int(n == 1), "write a row for every simulation?"),
        (14, "years"),
        (simulations, "simulations"),
        (FIRST_YEAR, "first year"),
        (fixed_years, "years of fixed catch"),
        (n, "stocks"),
        (0 if n == 1 else 1400, "OY minimum"),
        (2000, "OY maximum"),
        (" ".join(files), "stock files"),
        (" ".join(["1"] * n), "ABC multipliers"),
        (" ".join(["1"] * n), "population scalars"),
        (" ".join(["0.6"] * n), "scenario 4 SPR"),
        (n, "TAC categories"),
        (" ".join(str(i + 1) for i in range(n)), "each stock's category"),
    ]
    lines = [
        NOTICE,
        *(f"{value} # {label}" for value, label in settings),
        "# year, then each stock's catch in thousand t",
    ]
    lines += [f"{FIRST_YEAR + y} " + " ".join(f"{c * (1 - 0.05 * y):.4g}" for c in catches) for y in range(fixed_years)]
    (EXAMPLES / folder / "spm.dat").write_text("\n".join(lines) + "\n", newline="\n")


GROUNDFISH = LifeHistory("synthetic_groundfish", 30, (0.15, 0.17), (2.4, 1.7), 0.2, 6, (5, 7), 120, 0.14)
BSAI = [
    LifeHistory("synthetic_pollock", 15, (0.3,), (1.4,), 0.3, 3.5, (4.5,), 15000, 0.3, prey=True),
    LifeHistory("synthetic_cod", 12, (0.34,), (12.0,), 0.2, 4.5, (4.5,), 520, 0.3, month=2, prey=True),
    LifeHistory("synthetic_yellowfin", 20, (0.12, 0.13), (0.6, 0.45), 0.16, 10, (9,), 2300, 0.06, month=5),
    LifeHistory("synthetic_rock_sole", 20, (0.15, 0.17), (0.75, 0.5), 0.19, 8, (8,), 2000, 0.04, month=2),
    LifeHistory("synthetic_other_flatfish", 21, (0.2,), (1.0,), 0.18, 8, (7,), 1900, 0.04),
    LifeHistory("synthetic_others", 25, (0.1,), (1.3,), 0.17, 9, (8, 10), 700, 0.04),
    LifeHistory("synthetic_atka", 11, (0.3,), (0.9,), 0.4, 3.6, (4,), 800, 0.25, month=8, prey=True),
]

if __name__ == "__main__":
    write_run("groundfish", [GROUNDFISH], fixed_years=3, simulations=1000)
    write_run("bsai", BSAI, fixed_years=1, simulations=500)
