"""Write the synthetic bluefin example: a point estimate and five bootstraps, laid out as Stock Synthesis reports.

The stock is invented, with a life history like that of Pacific bluefin tuna. Nothing is fitted: each
bootstrap perturbs the point estimate's recruitment and F. The dynamics are plain loops that share no code
with jaxproj, so `jaxproj check` on these files is a real comparison.

Usage: python scripts/examples/bluefin.py [FOLDER]
"""

import gzip
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

SEED, BOOTSTRAPS = 11, 5
FIRST, LAST, FORECAST = 1983, 2022, 5
YEARS, SEASONS, AGES = np.arange(FIRST, LAST + FORECAST + 1), range(4), np.arange(21)
LENGTH, SPAWNING = 0.25, 3  # of a season, in years; spawning is at the start of the fourth
R0, STEEPNESS, SIGMA = 14_000.0, 0.99, 0.55


def weight_at(age: np.ndarray) -> np.ndarray:
    """Kilograms, from von Bertalanffy growth in centimetres."""
    return 1.75e-5 * (250 * (1 - np.exp(-0.19 * (age + 0.45)))) ** 3.03


def dome(peak: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((AGES - peak) / width) ** 2).round(4)


def rising(middle: float) -> np.ndarray:
    return (1 / (1 + np.exp(-1.2 * (AGES - middle)))).round(4)


class Fleet(NamedTuple):
    selectivity: np.ndarray
    f: tuple[float, float, float, float]
    """Annual apical F in each season, at an effort of 1."""
    effort: dict[int, float]
    """Interpolated between these years."""


FLEETS = {
    "Troll": Fleet(dome(0, 0.5), (0.1, 0.6, 0.5, 0.1), {1983: 0.8, 2000: 1.1, 2012: 1.1, 2016: 0.8}),
    "Seine_small": Fleet(dome(0.9, 0.6), (0.6, 0.4, 0.6, 0.8), {1983: 0.5, 1995: 0.8, 2008: 1.2, 2016: 0.9}),
    "Seine_strait": Fleet(dome(1.3, 0.8), (0.05, 0.1, 0.4, 0.3), {1983: 0.1, 1998: 0.5, 2008: 1.1, 2016: 0.9}),
    "Set_net": Fleet(dome(2, 2.5), (0.06, 0.09, 0.03, 0.08), {1983: 1.0, 2022: 1.0}),
    "Seine_east": Fleet(dome(2.8, 0.9), (0.7, 0.1, 0.0, 0.6), {1983: 1.0, 1993: 0.4, 2008: 1.1, 2016: 0.9}),
    "Sport_east": Fleet(dome(3, 1.2), (0.14, 0.03, 0.0, 0.04), {1983: 0.2, 2005: 0.5, 2016: 1.0}),
    "Seine_large": Fleet(dome(5, 2), (0.3, 0.0, 0.0, 0.3), {1983: 1.0, 1993: 0.6, 2008: 1.1, 2016: 0.8}),
    "Longline": Fleet(rising(7.5), (0.02, 0.02, 0.04, 0.3), {1983: 0.6, 2000: 1.1, 2016: 0.9}),
}
M = np.array([1.6, 0.39] + [0.25] * 19)
WEIGHT = np.array([weight_at(AGES + LENGTH * season) for season in SEASONS])
CATCH_WEIGHT = np.array([weight_at(AGES + LENGTH * (season + 0.5)) for season in SEASONS])
MATURITY = np.interp(AGES, [2, 3, 4, 5], [0, 0.2, 0.5, 1])
FECUNDITY = MATURITY * WEIGHT[SPAWNING]
SELECTIVITY = np.array([fleet.selectivity for fleet in FLEETS.values()])


class Year(NamedTuple):
    numbers: np.ndarray  # [season, age]
    caught: np.ndarray  # [season, fleet, age]
    survivors: np.ndarray  # [age], a year older, with no recruits

    @property
    def ssb(self) -> float:
        return self.numbers[SPAWNING] @ FECUNDITY


def live(numbers: np.ndarray, apical_f: np.ndarray) -> Year:
    """One year at an apical F by season and fleet."""
    starts, caught = [], []
    for season in SEASONS:
        f = apical_f[season][:, None] * SELECTIVITY
        z = M + f.sum(axis=0)
        starts.append(numbers)
        caught.append(numbers * f / z * (1 - np.exp(-z * LENGTH)))
        numbers = numbers * np.exp(-z * LENGTH)
    return Year(np.array(starts), np.array(caught), np.r_[0.0, numbers[:-2], numbers[-2:].sum()])


def per_recruit(apical_f: np.ndarray) -> Year:
    """The equilibrium of one recruit a year."""
    survival = np.exp(-(M + LENGTH * apical_f.sum(axis=0) @ SELECTIVITY))
    numbers = np.r_[1.0, survival[:-1].cumprod()]
    numbers[-1] /= 1 - survival[-1]
    return live(numbers, apical_f)


NO_FISHING = np.zeros((len(SEASONS), len(FLEETS)))
UNFISHED = per_recruit(NO_FISHING).ssb


def curve(ssb: float, r0: float) -> float:
    depletion = (ssb + 0.1) / (r0 * UNFISHED)
    return r0 * 4 * STEEPNESS * depletion / (1 - STEEPNESS + (5 * STEEPNESS - 1) * depletion)


def simulate(r0: float, apical_f: np.ndarray, deviations: np.ndarray) -> list[Year]:
    """Every year, from the equilibrium at the first year's F. A year's SSB gives the next year's recruits."""
    numbers, years = r0 * per_recruit(apical_f[0]).numbers[0], []
    for f, deviation in zip(apical_f, deviations, strict=True):
        years.append(live(numbers, f))
        numbers = np.r_[curve(years[-1].ssb, r0) * np.exp(deviation), years[-1].survivors[1:]]
    return years


def row(*cells: object) -> str:
    words = [word for cell in cells for word in (cell if isinstance(cell, np.ndarray | list) else [cell])]
    return " ".join(f"{word:.6g}" if isinstance(word, float) else str(word) for word in words)


def sections(r0: float, apical_f: np.ndarray, deviations: np.ndarray) -> Iterator[tuple[str, Iterable[str]]]:
    """The heading and the lines of each section."""
    years = dict(zip(YEARS, simulate(r0, apical_f, deviations), strict=True))
    era = {year: "TIME" if year <= LAST else "FORE" for year in YEARS}
    times, numbered = [(year, season) for year in YEARS for season in SEASONS], range(1, len(FLEETS) + 1)

    lines = ["N_seasons: 4", row("Season_Durations:", [LENGTH] * 4), "Spawn_month: 10", "Spawn_seas: 4"]
    lines += ["spawntiming as frac. of year: 0", "N_areas: 1", f"Start_year: {FIRST}", f"End_year: {LAST}", "#"]
    lines += ["Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name"]
    yield "DEFINITIONS report:1", lines + [row(i, "1 -1 1 1 0 1 0", name) for i, name in enumerate(FLEETS, 1)]

    columns = ("sel(B)", "dead(B)", "retain(B)", "sel(N)", "dead(N)", "retain(N)", "obs_cat", "F")
    lines = [row("Area Yr Era Seas Bio_all SpawnBio Recruit_0", [f"{c}:_{i}" for i in numbered for c in columns])]
    for year, season in times:
        numbers, caught = years[year].numbers[season], years[year].caught[season]
        tonnes, fish = caught @ CATCH_WEIGHT[season], caught.sum(axis=1)
        fleets = np.column_stack([*[tonnes] * 3, *[fish] * 3, tonnes, apical_f[year - FIRST, season]]).ravel()
        ssb, recruits = years[year].ssb if season == SPAWNING else "_", numbers[0] * (season == 0)
        lines.append(row(1, year, era[year], season + 1, numbers @ WEIGHT[season], ssb, recruits, fleets))
    yield "TIME_SERIES report:16 Continuous_F", lines

    lines = ["Yr Era SSB_unfished_eq SSBfished_eq SPR YPR GenTime"]
    for year, fished in zip(YEARS, map(per_recruit, apical_f), strict=True):
        catch = np.sum(fished.caught * CATCH_WEIGHT[:, None])
        lines.append(row(year, era[year], r0 * UNFISHED, r0 * fished.ssb, fished.ssb / UNFISHED, catch, "_"))
    yield "SPR_SERIES report:17", lines

    lines = ["3 # SR_Function", row("# 1 SR_LN(R0)", np.log(r0)), row("# 2 SR_BH_steep", STEEPNESS)]
    lines += [row("# 3 SR_sigmaR", SIGMA), "#", "Yr SpawnBio exp_recr pred_recr era"]
    lines += [row("Virg", r0 * UNFISHED, r0, r0, "Virg")]
    for year, deviation in zip(YEARS, deviations, strict=True):
        mean = curve(years[year].ssb, r0)
        lines.append(row(year, years[year].ssb, mean, mean * np.exp(deviation), "Main" if year <= LAST else "Fore"))
    yield "SPAWN_RECRUIT report:19", lines

    lines = [row("Factor Fleet Yr Seas Sex Morph Label", AGES)]
    lines += [row("Asel2", i, y, s + 1, "1 1 Asel2", SELECTIVITY[i - 1]) for i in numbered for y, s in times]
    lines += [row("Fecund NA", year, SPAWNING + 1, "1 1 Fecund", FECUNDITY) for year in YEARS]
    lines += [row("bodywt", i, y, s + 1, "1 1 bodywt", CATCH_WEIGHT[s]) for i in numbered for y, s in times]
    yield "AGE_SELEX report:32", lines

    header = row("Area Bio_Pattern Sex BirthSeas Settlement Platoon Morph Yr Seas Time Beg/Mid Era", AGES)
    keys = {(y, s): row([1] * 7, y, s + 1, y + LENGTH * s, "B", era[y]) for y, s in times}
    equilibria = {FIRST - 2: ("VIRG", NO_FISHING), FIRST - 1: ("INIT", apical_f[0])}
    lines = [
        row([1] * 7, year, s + 1, year + LENGTH * s, "B", name, r0 * per_recruit(f).numbers[s])
        for year, (name, f) in equilibria.items()
        for s in SEASONS
    ]
    yield "NUMBERS_AT_AGE report:35", [header, *lines, *(row(keys[y, s], years[y].numbers[s]) for y, s in times)]
    yield "Natural_Mortality report:43", [header, *(row(keys[y, s], M) for y, s in times)]
    lines = ["Seas Morph int_Age Len_Mat Age_Mat Mat*Fecund Mat_F_Natage"]
    lines += [row(s + 1, 1, age, 1, MATURITY[age], FECUNDITY[age], MATURITY[age]) for s in SEASONS for age in AGES]
    yield "Biology_at_age_in_endyr report:47", lines
    lines = [row("Morph Yr Seas", AGES), *(row(1, year, season + 1, WEIGHT[season]) for year, season in times)]
    yield "MEAN_BODY_WT(Begin) report:48", lines
    unfished = simulate(r0, 0 * apical_f, deviations)
    lines = ["Spawning_Biomass_Report_1 No_fishery_for_Z=M_and_dynamic_Bzero", "Yr Area: 1", "xxxx GP: 1"]
    lines += [row(year, name, r0 * UNFISHED) for year, (name, _) in equilibria.items()]
    lines += [row(year, era[year], lived.ssb) for year, lived in zip(YEARS, unfished, strict=True)]
    yield "Dynamic_Bzero report:59", lines


def report(title: str, r0: float, apical_f: np.ndarray, deviations: np.ndarray) -> bytes:
    """A gzipped report, from the past years' F and log deviations. The forecast is at the last three years' mean F."""
    apical_f = np.concatenate([apical_f, [apical_f[-3:].mean(axis=0)] * FORECAST])
    parts = dict(sections(r0, apical_f, np.r_[deviations - SIGMA**2 / 2, np.zeros(FORECAST)]))
    lines = ["#V3.30.25_layout;_not_written_by_Stock_Synthesis", f"#C SYNTHETIC bluefin-like stock: {title}."]
    lines += ["#C Invented by jaxproj's scripts/examples/bluefin.py. It is no assessment of any real stock.", ""]
    lines += [row("Y", heading.split()[:2]) for heading in parts]
    for heading, body in parts.items():
        lines += ["", heading, *body]
    return gzip.compress("\n".join([*lines, ""]).encode(), mtime=0)


def main(folder: Path) -> None:
    random, past = np.random.default_rng(SEED), YEARS[:-FORECAST]
    effort = np.array([np.interp(past, list(fleet.effort), list(fleet.effort.values())) for fleet in FLEETS.values()])
    apical_f = effort.T[:, None] * np.array([fleet.f for fleet in FLEETS.values()]).T
    apical_f *= random.lognormal(0, 0.2, apical_f.shape)
    deviations = random.normal(0, SIGMA, len(past))
    deviations -= deviations.mean()

    (folder / "bootstraps").mkdir(parents=True, exist_ok=True)
    (folder / "Report.sso.gz").write_bytes(report("point estimate", R0, apical_f, deviations))
    uncertainty = np.interp(past, [LAST - 5, LAST], [0.08, 0.3])  # the latest cohorts have been seen least
    for n in range(1, BOOTSTRAPS + 1):
        r0, f = R0 * random.lognormal(0, 0.03), apical_f * random.lognormal(0, 0.04)
        f *= random.lognormal(0, 0.08, f.shape)
        data = report(f"bootstrap {n}", r0, f, deviations + random.normal(0, uncertainty))
        (folder / "bootstraps" / f"Report_b{n:02}.sso.gz").write_bytes(data)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "jaxproj" / "examples" / "bluefin")
