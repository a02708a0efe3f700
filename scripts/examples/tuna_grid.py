"""Write the synthetic tuna grid, in MULTIFAN-CL's format: `python scripts/examples/tuna_grid.py`.

It shares no code with jaxproj, so the tests also use it as an independent answer.
"""

import gzip
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FOLDER = Path(__file__).parents[2] / "jaxproj" / "examples" / "tuna-grid"
FIRST_YEAR, YEARS, QUARTERS = 2001, 24, 4
PERIODS = YEARS * QUARTERS
RECENT = slice(PERIODS - 20, PERIODS - 4)
FITTED = slice(2, YEARS - 1)  # the years that the curve is said to be fitted to
RECENT_CATCH = 400_000  # tonnes a year, to which every member is scaled
SIGMA = 0.35
SYNTHETIC = "SYNTHETIC DATA, simulated for jaxproj's examples. This is not an assessment."

# Each factor's levels, with their values and weights.
STEEPNESS = {"0.65": (0.65, 1), "0.80": (0.80, 2), "0.95": (0.95, 1)}
GROWTH = {"fast": ((0.16, 16), 1), "slow": ((0.13, 20), 1)}  # von Bertalanffy's K a quarter, and age classes
MORTALITY = {"low": (0.17, 1), "high": (0.21, 1)}

# Weight in kg is a L^b. The SD of length is v1 at the middle length, and grows with length at the rate v2.
WEIGHT_A, WEIGHT_B, SD_V1, SD_V2 = 2e-5, 3.0, 6.0, 0.35
CATCH_DELAY = 1 / 12  # of an age class

# Region 1 is temperate and lightly fished. Regions 2 and 3 are the western and central tropics.
# Fisheries 1-2 are longline, with catches in fish; 3-4 purse seine; 5 pole-and-line; 6 artisanal.
REGIONS = 3
REGION = np.array([0, 2, 1, 2, 0, 1])
IN_FISH = np.array([True, True, False, False, False, False])
FINAL_F = np.array([0.06, 0.125, 0.225, 0.115, 0.05, 0.08])
# By quarter, the share of middle-aged fish that leave each region (across) for each other one (down).
LEAVING = np.array(
    [
        [[0, 0.02, 0.01], [0.08, 0, 0.04], [0.04, 0.06, 0]],
        [[0, 0.07, 0.04], [0.02, 0, 0.03], [0.01, 0.09, 0]],
        [[0, 0.04, 0.03], [0.03, 0, 0.06], [0.02, 0.05, 0]],
        [[0, 0.01, 0.01], [0.10, 0, 0.08], [0.05, 0.03, 0]],
    ]
)
# By quarter and region, the usual share of a year's recruits.
RECRUIT_SHARE = np.array([[0.03, 0.12, 0.08], [0.07, 0.13, 0.09], [0.08, 0.09, 0.09], [0.04, 0.10, 0.08]])


class Biology(NamedTuple):
    weight: np.ndarray
    """In kg."""
    maturity: np.ndarray
    mortality: np.ndarray
    selectivity: np.ndarray
    """By half of the year, fishery and age."""


class Sizes(NamedTuple):
    growth: float
    length: np.ndarray
    sd: np.ndarray
    weight: np.ndarray
    catch_weight: np.ndarray
    """In kg, like `weight`."""


class Simulated(NamedTuple):
    biology: Biology
    sizes: Sizes
    steepness: float
    alpha: float
    beta: float
    numbers: np.ndarray
    """By period, region and age, before moving. One period more than the report prints has no recruits yet."""
    unfished: np.ndarray
    f: np.ndarray
    """By period, fishery and age."""
    caught: np.ndarray
    """The same, in fish."""

    @property
    def tonnes(self) -> np.ndarray:
        """Catch by period and fishery."""
        return self.caught @ self.sizes.catch_weight / 1000


class Projected(NamedTuple):
    """Each is by year and region, in tonnes. Adult biomass is the mean of the quarters, before moving."""

    sb: np.ndarray
    catch: np.ndarray
    unfished_sb: np.ndarray


def make_sizes(growth: float, ages: int) -> Sizes:
    first, last = 150 * (1 - np.exp(-growth * np.array([1.5, ages + 0.5])))

    def at(delay: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grown = (1 - np.exp(-growth * (np.arange(ages) + delay))) / (1 - np.exp(-growth * (ages - 1)))
        length, sd = first + (last - first) * grown, SD_V1 * np.exp(SD_V2 * (2 * grown - 1))
        return length, sd, WEIGHT_A * length**WEIGHT_B * (1 + WEIGHT_B * (WEIGHT_B - 1) / 2 * (sd / length) ** 2)

    length, sd, weight = at(0)
    return Sizes(growth, length, sd, weight.round(4), weight.round(4) * at(CATCH_DELAY)[2] / weight)


def movement(ages: int) -> np.ndarray:
    """By quarter, age, destination and origin. Older fish move a little more."""
    leaving = (LEAVING[:, None] * np.linspace(0.8, 1.2, ages)[:, None, None]).round(4)
    return leaving + np.eye(REGIONS) * (1 - leaving.sum(axis=2, keepdims=True))


def make_biology(sizes: Sizes, mortality: float) -> Biology:
    age, length = np.arange(1, len(sizes.length) + 1), sizes.length

    def dome(peak: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((length - peak) / width) ** 2)

    def logistic(half: float, width: float) -> np.ndarray:
        return 1 / (1 + np.exp((half - length) / width))

    halves = [
        [logistic(110, 6), logistic(100, 6), dome(60, 22), dome(85, 35), dome(x, 12), dome(35, 14)] for x in (48, 58)
    ]
    selectivity = np.array(halves) / np.max(halves, axis=2, keepdims=True)
    rates = mortality * (1 + 1.5 * np.exp(-0.6 * age))
    return Biology(sizes.weight, logistic(100, 7).round(4), rates.round(4), selectivity.round(4))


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


def by_region(values: np.ndarray) -> np.ndarray:
    """Sum the second axis, of fisheries, within each region."""
    return np.stack([values[:, region == REGION].sum(axis=1) for region in range(REGIONS)], axis=1)


def by_year(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, QUARTERS, *values.shape[1:])


def live(
    biology: Biology,
    start: np.ndarray,
    f: np.ndarray,
    recruits: Callable[[int, np.ndarray], np.ndarray],
    *,
    first_moves: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Recruit, move, die and age, quarter by quarter. `recruits` is given the period and the numbers so far."""
    numbers, caught = np.zeros((len(f) + 1, *start.shape)), np.zeros(f.shape)
    numbers[0], moves = start, movement(start.shape[1])
    for t, z in enumerate(biology.mortality + by_region(f)):
        numbers[t, :, 0] = recruits(t, numbers)
        moved = np.einsum("aij,ja->ia", moves[t % QUARTERS], numbers[t]) if t or first_moves else numbers[t]
        caught[t] = f[t] * ((1 - np.exp(-z)) / z * moved)[REGION]
        survivors = moved * np.exp(-z)
        numbers[t + 1, :, 1:] = survivors[:, :-1]
        numbers[t + 1, :, -1] += survivors[:, -1]
    return numbers, caught


def spawners(biology: Biology, numbers: np.ndarray, *, fished: bool = True) -> np.ndarray:
    """Each past year's mean adult biomass. MULTIFAN-CL leaves the very last quarter out of the fished one."""
    adults = by_year(adult_biomass(biology, numbers[:PERIODS]).sum(axis=1))
    return np.append(adults[:-1].mean(axis=1), adults[-1, : -1 if fished else None].mean())


def simulate(steepness: float, growth: tuple[float, int], mortality: float) -> Simulated:
    """One member. All share the same recruitment deviations and effort."""
    random, sizes = np.random.default_rng(2011), make_sizes(*growth)
    biology, residuals = make_biology(sizes, mortality), random.normal(size=YEARS)
    deviations = np.exp(SIGMA * (residuals - residuals[FITTED].mean()) / residuals[FITTED].std())
    effort = np.minimum(np.linspace(0.15, 1.3, PERIODS), 1)[:, None] * random.lognormal(0, 0.15, (PERIODS, len(REGION)))
    f = (effort * FINAL_F)[..., None] * biology.selectivity[np.arange(PERIODS) % QUARTERS // 2]
    # A year's adults spawn the recruits of its quarters 2 to 4, and of the next year's first.
    shares = np.roll(RECRUIT_SHARE, -1, axis=0) * random.lognormal(0, 0.2, (YEARS, QUARTERS, REGIONS))
    shares *= (deviations / shares.sum(axis=(1, 2)))[:, None, None]

    # The stock starts unfished, at one recruit a year.
    empty = np.zeros((REGIONS, len(biology.weight)))
    start = live(biology, empty, 0 * f, lambda t, _: RECRUIT_SHARE[t % QUARTERS])[0][-1]
    alpha = 4 * steepness / (5 * steepness - 1)
    beta = per_recruit(biology, 0 * biology.mortality)[0] / QUARTERS * (1 - steepness) / (5 * steepness - 1)

    def history(scale: float, alpha: float, beta: float, *, fished: bool) -> tuple[np.ndarray, np.ndarray]:
        """A year's recruits depend on its own mean adult biomass, so iterate."""
        yearly = np.full(YEARS, scale)
        for _ in range(YEARS + 1):
            recruits = np.vstack([scale * RECRUIT_SHARE[0], *(yearly[:, None, None] * shares)])
            numbers, caught = live(biology, scale * start, fished * f, lambda t, _, r=recruits: r[t], first_moves=False)
            adults = spawners(biology, numbers, fished=fished)
            yearly = alpha * adults / (beta + adults)
        return numbers, caught

    caught = history(1.0, alpha, beta, fished=True)[1]
    scale = RECENT_CATCH / (QUARTERS * (caught[RECENT] @ sizes.catch_weight / 1000).sum(axis=1).mean())
    alpha, beta = (float(f"{scale * value:.3e}") for value in (alpha, beta))
    (numbers, caught), (unfished, _) = (history(scale, alpha, beta, fished=fished) for fished in (True, False))
    return Simulated(biology, sizes, steepness, alpha, beta, numbers, unfished, f, caught)


def project(run: Simulated, multiplier: float | np.ndarray, years: int) -> Projected:
    """A future with no deviations, at a multiple of recent F by quarter: one number, or one for each fishery.

    Recruits follow the bias-corrected curve on the previous quarter's adults. They are spread over quarters and
    regions as in the whole history. The unfished stock carries on with its own adults and its own shares.
    """
    biology, alpha = run.biology, run.alpha * np.exp(SIGMA**2 / 2)
    f = np.tile(by_year(run.f[RECENT]).mean(axis=0), (years, 1, 1)) * np.reshape(multiplier, (-1, 1))

    def future(past: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = by_year(past[:-1, :, 0]).sum(axis=0) / past[:-1, :, 0].sum()

        def recruits(t: int, numbers: np.ndarray) -> np.ndarray:
            adults = adult_biomass(biology, numbers[t - 1] if t else past[-2]).sum()
            return alpha * adults / (run.beta + adults) * shares[t % QUARTERS]

        numbers, caught = live(biology, past[-1], f, recruits)
        catch = by_region(caught @ run.sizes.catch_weight / 1000)
        return by_year(adult_biomass(biology, numbers[:-1])).mean(axis=1), by_year(catch).sum(axis=1)

    return Projected(*future(run.numbers, f), unfished_sb=future(run.unfished, 0 * f)[0])


def block(label: str, values: Any = (), form: str = "{:g}") -> str:
    rows = np.atleast_2d(values) if np.size(values) else ()
    return f"# {label}\n" + "".join(" " + " ".join(map(form.format, row)) + "\n" for row in rows)


def report(run: Simulated) -> str:
    biology, numbers, precise = run.biology, run.numbers[:-1], "{:.4e}"
    regional_f, unfished = by_region(run.f), run.unfished[:-1]
    pooled_f = (regional_f * numbers).sum(axis=1) / numbers.sum(axis=1)
    biomass, catches = numbers @ biology.weight / 1000, np.where(IN_FISH, run.caught.sum(axis=2), run.tonnes).T
    spawned = by_year(run.numbers[1:, :, 0]).sum(axis=(1, 2))

    # MULTIFAN-CL's own yield analysis: the annual curve, with one quarter's adult biomass per recruit.
    multipliers = np.arange(1, 6000) / 1000
    adults, catch = np.array([per_recruit(biology, x * pooled_f[RECENT].mean(axis=0)) for x in multipliers]).T
    recruits = (run.alpha * np.exp(SIGMA**2 / 2) - run.beta / adults) / QUARTERS
    best = np.argmax(recruits * catch)
    first_half, second_half = biology.selectivity

    def regional(label: str, values: np.ndarray, form: str) -> str:
        return block(label) + "".join(block(f"Region {r + 1}", values[:, r], form) for r in range(REGIONS))

    curve = (
        f"alpha = {run.alpha:.3e}  beta = {run.beta:.3e}  steepness = {run.steepness:.3e}  variance = {SIGMA**2:.3e}"
    )
    blocks = [
        *map(block, ("MULTIFAN-CL Viewer", "4.0", SYNTHETIC, "Output par file = final.par")),
        block("Number of time periods", PERIODS),
        block("Year 1", FIRST_YEAR),
        block("Number of regions", REGIONS),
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
        block("Mean lengths at age", run.sizes.length, "{:.4f}"),
        block("SD of length at age", run.sizes.sd, "{:.4f}"),
        block("Mean weights at age", biology.weight, "{:.4f}"),
        block("Natural mortality at age", biology.mortality, "{:.4f}"),
        block(
            "Selectivity by age class (across) and fishery (down)",
            np.insert(first_half, 5, second_half[4], 0),
            "{:.4f}",
        ),
        block("Fishing mortality by age class (across) and year (down)"),
        block("Species 1", pooled_f, "{:.3e}"),
        regional("Fishing mortality by age class (across), year (down) and region (block)", regional_f, "{:.3e}"),
        regional("Population Number by age (across), year (down) and region", numbers, precise),
        block("Total biomass", biomass, precise),
        block("Adult biomass", adult_biomass(biology, numbers), precise),
        block("Observed catch by fishery (down) and time (across)", catches, "{:.3e}"),
        block("Predicted catch by fishery (down) and time (across)", catches, "{:.3e}"),
        block(curve),
        block("Observed spawning Biomass", spawners(biology, numbers), "{:.3e}"),
        block("Observed recruitment", spawned, "{:.3e}"),
        block("MSY", (recruits * catch)[best], "{:.3e}"),
        block("F multiplier at MSY", multipliers[best], "{:.3e}"),
        block("Adult biomass at MSY", (recruits * adults)[best], "{:.3e}"),
        block("Aggregate F", run.tonnes.sum(axis=1) / biomass.sum(axis=1), "{:.3e}"),
        block("Total biomass in absence of fishing", unfished @ biology.weight / 1000, "{:.0f}"),
        block("Adult biomass in absence of fishing", adult_biomass(biology, unfished), "{:.0f}"),
    ]
    return "".join(blocks)


def par(run: Simulated) -> str:
    flags = {57: QUARTERS, 94: 1, 116: 300, 147: 1, 148: 20, 155: 4, 161: 1, 171: 1, 182: 1, 183: 1}
    flags |= {199: PERIODS - QUARTERS * FITTED.start, 200: PERIODS - QUARTERS * FITTED.stop}
    length, moves = run.sizes.length, movement(len(run.sizes.length))
    growth = [[length[0], 5, 40], [length[-1], 120, 200], [run.sizes.growth, 0, 0.3]]  # each with its bounds
    blocks = [
        block(SYNTHETIC),
        block("The parest_flags", [0] * 399 + [2]),
        block("age flags", [flags.get(number, 0) for number in range(1, 201)]),
        block("fish flags", np.zeros((len(REGION), 100))),
        block("percent maturity", run.biology.maturity),
        block("movement map", np.arange(QUARTERS) + 1),
        block("movement matrices"),
        *(
            block(f"Movement period {quarter + 1}  age class {age + 1}", moves[quarter, age], "{:.4f}")
            for quarter, age in np.ndindex(moves.shape[:2])
        ),
        block("The von Bertalanffy parameters", growth, "{:.8e}"),
        block("Extra par for Richards", 0),
        block("Seasonal growth parameters", [0] * 26 + [WEIGHT_A, WEIGHT_B, run.steepness, 0]),
        block("Variance parameters", [[SD_V1, 3, 15], [SD_V2, -1, 1]]),
    ]
    return "".join(blocks)


def catch_report(run: Simulated) -> str:
    tonnes = run.tonnes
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
