"""Write the synthetic tuna grid, in MULTIFAN-CL's format: `python scripts/examples/tuna_grid.py`.

It shares no code with jaxproj, so the tests also use it as an independent answer.
"""

import gzip
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FOLDER = Path(__file__).parents[2] / "jaxproj" / "examples" / "tuna-grid"
FIRST_YEAR, YEARS, QUARTERS = 2001, 24, 4
PERIODS = YEARS * QUARTERS
RECENT = slice(PERIODS - 20, PERIODS - 4)
RECENT_CATCH = 400_000  # tonnes a year, to which every member is scaled
SIGMA = 0.35
SYNTHETIC = "SYNTHETIC DATA, simulated for jaxproj's examples. This is not an assessment."

# Each factor's levels, with their values and weights.
STEEPNESS = {"0.65": (0.65, 1), "0.80": (0.80, 2), "0.95": (0.95, 1)}
GROWTH = {"fast": ((0.16, 16), 1), "slow": ((0.13, 20), 1)}  # von Bertalanffy's K a quarter, and age classes
MORTALITY = {"low": (0.17, 1), "high": (0.21, 1)}

# Fisheries 1-2 are longline, with catches in fish; 3-4 purse seine; 5 pole-and-line; 6 artisanal.
REGION = np.array([0, 1, 0, 1, 1, 0])
IN_FISH = np.array([True, True, False, False, False, False])
FINAL_F = np.array([0.068, 0.087, 0.078, 0.115, 0.046, 0.036])
MOVEMENT = np.array([[0.9, 0.15], [0.1, 0.85]])
RECRUIT_SHARE = np.array([0.55, 0.45])


class Biology(NamedTuple):
    weight: np.ndarray
    """In kg."""
    maturity: np.ndarray
    mortality: np.ndarray
    selectivity: np.ndarray
    """By half of the year, fishery and age."""


class Simulated(NamedTuple):
    biology: Biology
    steepness: float
    alpha: float
    beta: float
    numbers: np.ndarray
    """By period, region and age, with one period more than the report prints."""
    unfished: np.ndarray
    f: np.ndarray
    """By period, fishery and age."""
    caught: np.ndarray
    """The same, in fish."""


def make_biology(growth: float, ages: int, mortality: float) -> Biology:
    age = np.arange(1, ages + 1)
    length = 150 * (1 - np.exp(-growth * (age + 0.5)))

    def dome(peak: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((length - peak) / width) ** 2)

    def logistic(half: float, width: float) -> np.ndarray:
        return 1 / (1 + np.exp((half - length) / width))

    halves = [
        [logistic(110, 6), logistic(100, 6), dome(60, 22), dome(85, 35), dome(x, 12), dome(35, 14)] for x in (48, 58)
    ]
    selectivity = np.array(halves) / np.max(halves, axis=2, keepdims=True)
    rates = mortality * (1 + 1.5 * np.exp(-0.6 * age))
    return Biology((2e-5 * length**3).round(4), logistic(100, 7).round(4), rates.round(4), selectivity.round(4))


def per_recruit(biology: Biology, f: np.ndarray) -> tuple[float, float]:
    """Adult biomass and yield, in tonnes, from one recruit a quarter."""
    alive, adults, catch = 1.0, 0.0, 0.0
    for age, z in enumerate(biology.mortality + f):
        if age == len(f) - 1:
            alive /= 1 - np.exp(-z)
        adults += alive * biology.weight[age] * biology.maturity[age] / 1000
        catch += alive * f[age] / z * (1 - np.exp(-z)) * biology.weight[age] / 1000
        alive *= np.exp(-z)
    return adults, catch


def adult_biomass(biology: Biology, numbers: np.ndarray) -> np.ndarray:
    return numbers @ (biology.weight * biology.maturity) / 1000


def live(biology: Biology, start: np.ndarray, f: np.ndarray, recruits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move, die and age, quarter by quarter. Each quarter's `recruits` arrive at its end."""
    numbers, caught = np.zeros((len(f) + 1, *start.shape)), np.zeros(f.shape)
    numbers[0] = start
    for t in range(len(f)):
        moved = MOVEMENT @ numbers[t]
        for region in range(len(moved)):
            z = biology.mortality + f[t, region == REGION].sum(axis=0)
            caught[t, region == REGION] = f[t, region == REGION] / z * (1 - np.exp(-z)) * moved[region]
            numbers[t + 1, region, 1:] = (moved[region] * np.exp(-z))[:-1]
            numbers[t + 1, region, -1] += moved[region, -1] * np.exp(-z[-1])
        numbers[t + 1, :, 0] = recruits[t] * RECRUIT_SHARE
    return numbers, caught


def simulate(steepness: float, growth: tuple[float, int], mortality: float) -> Simulated:
    """One member. All share the same recruitment deviations and effort."""
    random, biology = np.random.default_rng(2011), make_biology(*growth, mortality)
    deviations = np.repeat(np.exp(random.normal(0, SIGMA, YEARS)), QUARTERS)
    effort = np.minimum(np.linspace(0.15, 1.3, PERIODS), 1)[:, None] * random.lognormal(0, 0.15, (PERIODS, len(REGION)))
    f = (effort * FINAL_F)[..., None] * biology.selectivity[np.arange(PERIODS) % QUARTERS // 2]

    survival = np.append(1, np.exp(-biology.mortality[:-1].cumsum()))
    survival[-1] /= 1 - np.exp(-biology.mortality[-1])
    start = np.outer(RECRUIT_SHARE, survival)
    alpha = QUARTERS * 4 * steepness / (5 * steepness - 1)
    beta = adult_biomass(biology, survival) * (1 - steepness) / (5 * steepness - 1)

    def history(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A year's mean adult biomass sets the recruits at the ends of its own quarters, so iterate."""
        numbers, caught = live(biology, start, f, deviations)
        for _ in range(YEARS):
            adults = adult_biomass(biology, numbers[:-1]).reshape(YEARS, -1).sum(axis=1).repeat(QUARTERS) / QUARTERS
            numbers, caught = live(biology, start, f, alpha * adults / (beta + adults) / QUARTERS * deviations)
        return numbers, caught

    (numbers, caught), (unfished, _) = history(f), history(0 * f)
    scale = RECENT_CATCH / (QUARTERS * (caught[RECENT] @ biology.weight / 1000).sum(axis=1).mean())
    alpha, beta = (float(f"{scale * value:.3e}") for value in (alpha, beta))
    return Simulated(biology, steepness, alpha, beta, scale * numbers, scale * unfished, f, scale * caught)


def block(label: str, values: Any = (), form: str = "{:g}") -> str:
    rows = np.atleast_2d(values) if np.size(values) else ()
    return f"# {label}\n" + "".join(" " + " ".join(map(form.format, row)) + "\n" for row in rows)


def report(run: Simulated) -> str:
    biology, numbers, precise = run.biology, run.numbers[:-1], "{:.4e}"
    regional_f = np.stack([run.f[:, region == REGION].sum(axis=1) for region in range(2)], axis=1)
    pooled_f = (regional_f * numbers).sum(axis=1) / numbers.sum(axis=1)
    tonnes, biomass = run.caught @ biology.weight / 1000, numbers @ biology.weight / 1000

    # MULTIFAN-CL's own yield analysis: the annual curve, with one quarter's adult biomass per recruit.
    multipliers = np.arange(1, 6000) / 1000
    adults, catch = np.array([per_recruit(biology, x * pooled_f[RECENT].mean(axis=0)) for x in multipliers]).T
    recruits = (run.alpha * np.exp(SIGMA**2 / 2) - run.beta / adults) / QUARTERS
    best = np.argmax(recruits * catch)
    first_half, second_half = biology.selectivity

    def by_region(label: str, values: np.ndarray, form: str) -> str:
        return block(label) + "".join(block(f"Region {r + 1}", values[:, r], form) for r in range(2))

    curve = (
        f"alpha = {run.alpha:.3e}  beta = {run.beta:.3e}  steepness = {run.steepness:.3e}  variance = {SIGMA**2:.3e}"
    )
    blocks = [
        *map(block, ("MULTIFAN-CL Viewer", "4.0", SYNTHETIC, "Output par file = final.par")),
        block("Number of time periods", PERIODS),
        block("Year 1", FIRST_YEAR),
        block("Number of regions", 2),
        block("Number of species", 1),
        block("Number of age classes", len(biology.weight)),
        block("Number of recruitments per year", QUARTERS),
        block("Number of fisheries", len(REGION)),
        block("Fishery selectivity seasons", [1, 1, 1, 1, 2, 1]),
        block("Fishery selectivity time-blocks", np.ones(len(REGION))),
        block("Number of realizations per fishery", np.full(len(REGION), PERIODS)),
        block("Region for each fishery", REGION + 1),
        block(
            "Time of each realization by fishery (down)",
            [FIRST_YEAR + (np.arange(PERIODS) + 0.5) / QUARTERS] * len(REGION),
            "{:.3f}",
        ),
        block("Mean weights at age", biology.weight, "{:.4f}"),
        block("Natural mortality at age", biology.mortality, "{:.4f}"),
        block(
            "Selectivity by age class (across) and fishery (down)",
            np.insert(first_half, 5, second_half[4], 0),
            "{:.4f}",
        ),
        block("Fishing mortality by age class (across) and year (down)"),
        block("Species 1", pooled_f, "{:.3e}"),
        by_region("Fishing mortality by age class (across), year (down) and region (block)", regional_f, "{:.3e}"),
        by_region("Population Number by age (across), year (down) and region", numbers, precise),
        block("Total biomass", biomass, precise),
        block("Adult biomass", adult_biomass(biology, numbers), precise),
        block(
            "Predicted catch by fishery (down) and time (across)",
            np.where(IN_FISH, run.caught.sum(axis=2), tonnes).T,
            "{:.3e}",
        ),
        block(curve),
        block("MSY", (recruits * catch)[best], "{:.3e}"),
        block("F multiplier at MSY", multipliers[best], "{:.3e}"),
        block("Adult biomass at MSY", (recruits * adults)[best], "{:.3e}"),
        block("Aggregate F", tonnes.sum(axis=1) / biomass.sum(axis=1), "{:.3e}"),
        block("Adult biomass in absence of fishing", adult_biomass(biology, run.unfished[:-1]), "{:.0f}"),
    ]
    return "".join(blocks)


def par(run: Simulated) -> str:
    flags = {57: QUARTERS, 147: 1, 148: 20, 155: 4, 161: 1, 171: 1, 182: 1}
    blocks = [
        block(SYNTHETIC),
        block("The parest_flags", [0] * 399 + [2]),
        block("age flags", [flags.get(number, 0) for number in range(1, 201)]),
        block("fish flags", np.zeros((len(REGION), 100))),
        block("percent maturity", run.biology.maturity),
    ]
    return "".join(blocks)


def catch_report(run: Simulated) -> str:
    tonnes = run.caught @ run.biology.weight / 1000
    blocks = ("Total catch by year", tonnes.sum(axis=1)), ("Catch by year (across) by fishery (down)", tonnes.T)
    return block(SYNTHETIC) + "".join(block(*each, "{:.5g}") for each in blocks)


def main(folder: Path = FOLDER) -> None:
    rows = ["member,weight,steepness,growth,mortality"]
    for levels in itertools.product(STEEPNESS.items(), GROWTH.items(), MORTALITY.items()):
        labels, (values, weights) = [label for label, _ in levels], zip(*(level for _, level in levels), strict=True)
        name, run = "h{}_{}_m{}".format(*labels), simulate(*values)
        (folder / "grid" / name).mkdir(parents=True, exist_ok=True)
        for file, write in (("plot-final.par.rep", report), ("final.par", par), ("catch.rep", catch_report)):
            (folder / "grid" / name / f"{file}.gz").write_bytes(gzip.compress(write(run).encode(), mtime=0))
        rows.append(",".join([name, str(np.prod(weights)), *labels]))
    (folder / "weights.csv").write_text("\n".join(rows) + "\n", newline="\n")


if __name__ == "__main__":
    main()
