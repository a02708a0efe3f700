"""Small reports from a plain simulation, for the features that no real report at hand has."""

from typing import NamedTuple

import numpy as np

AGES, FIRST, PAST = 7, 2001, 6
R0, SSB0 = 1000.0, 9000.0
CURVES = {
    2: (1.4, lambda x: x * np.exp(1.4 * (1 - x))),
    3: (0.7, lambda x: 2.8 * x / (0.3 + 2.5 * x)),
    4: (0.7, lambda x: 1.0),
    5: (0.8, lambda x: min(x / 0.8, 1.0)),
}


class Settlement(NamedTuple):
    years: int = 0  # after the year of spawning
    season: int = 0
    age: int = 0
    elapsed: float = 0.0  # years of that season that have passed


class Simulation(NamedTuple):
    text: str
    ssb: np.ndarray
    catch: np.ndarray
    dead_f: np.ndarray  # [year, season, fleet, age]
    retained: np.ndarray
    weights_file: str


def row(*cells):
    words = [word for cell in cells for word in (cell if isinstance(cell, np.ndarray | list | range) else [cell])]
    return " ".join(f"{word:.6g}" if isinstance(word, float) else str(word) for word in words)


def simulate(
    *,
    lengths=(0.4, 0.6),
    spawning=0,
    spawn_time=0.0,
    settlements=(Settlement(),),  # noqa: B008  (it is immutable)
    areas=1,
    curve=3,
    female_share=1.0,
    releases=False,
    prints_dead_f=False,
    forecast=3,
    forecast_f=1.0,
    multiplier=1.0,
    growth_trend=0.0,
    pope=False,
    moves=True,
    kept=1.0,
    newborn_output=0.0,
    empirical=False,
    past_f=(1.0,) * PAST,
    deviations=range(PAST),
):
    """One sex and two fleets, the second in the last area. `forecast_f` may be one level, or one for each year.

    The first fleet keeps the share `kept` of its dead catch. With `newborn_output`, the first forecast year's SSB
    counts its own recruits, and with `empirical` weights the forecast's fecundity is misprinted, as in real reports.
    `past_f` multiplies each past year's F, and only the years at the positions in `deviations` have one.
    """
    random, ages, seasons, morphs = np.random.default_rng(0), np.arange(AGES), len(lengths), len(settlements)
    m, selectivity = 0.2 + 0.3 / (1 + ages), np.array([1 / (1 + np.exp(2.0 - ages)), np.exp(-0.2 * (ages - 1.0) ** 2)])
    moving = np.where(ages > 1, 0.2, 0.1) * (areas > 1) * moves
    n = np.zeros((PAST + forecast + 3, seasons, areas, morphs, AGES))
    n[0, 0, :, :, 1:] = 400 * np.exp(-0.4 * ages[1:])
    for morph, settlement in enumerate(settlements):
        n[0, 0, :, morph, : settlement.age + 1] = 0
        if settlement.years:
            n[0, settlement.season, 0, morph, settlement.age] = 500 / morphs

    series, recruits, selex, numbers, weights, catches = [], [], [], [], [], []
    ssb, catch, dead_f = np.zeros(PAST + forecast), np.zeros(PAST + forecast), []
    retained, keeps, weights_file = np.zeros(PAST + forecast), np.array([kept, 1.0]), [f"{AGES - 1} # maxage"]
    for y in range(PAST + forecast):
        year, era = FIRST + y, "TIME" if y < PAST else "FORE"
        dying = np.array([np.minimum(0.3 + 0.1 * ages + 0.02 * min(y, PAST), 1) ** releases, np.ones(AGES)])
        for s, length in enumerate(lengths):
            weight = (0.5 + ages + 0.4 * s) ** 1.5 * (1 + growth_trend * y)
            level = np.broadcast_to(forecast_f, forecast)[y - PAST] if y >= PAST else None
            apical = past_f[y] * random.uniform(0.1, 0.4, 2) if y < PAST else level * np.array([0.2, 0.1 + 0.1 * s])
            f = apical[:, None] * selectivity * dying
            dead_f.append(f)
            by_area = f[:, None, None] * np.eye(areas)[[0, -1], :, None, None]
            z = m - np.log(1 - by_area.sum(axis=0) * length) / length if pope else m + by_area.sum(axis=0)
            printed_ssb = "_"
            if s == spawning:
                fecundity = weight * (ages > 1) + newborn_output * (ages == 0)
                ssb[y] = female_share * np.sum(n[y, s] * np.exp(-z * spawn_time) * fecundity)
                printed_ssb = ssb[y] + newborn_output * 0.9 * R0 * (y == PAST)
                mean = R0 * CURVES[curve][1]((printed_ssb + 0.1) / SSB0)
                deviation = random.normal(0, 0.5) * (y in deviations) if y < PAST else 0.0
                born = mean * (np.exp(deviation) if y < PAST else multiplier)
                recruits.append(
                    row(year, printed_ssb, mean, born, deviation if y >= min(deviations, default=0) else "_")
                )
                weights_file.append(row(year, s + 1, 1, 1, 1, -2, fecundity, "#fecundity"))
                for morph, (later, season, age, elapsed) in enumerate(settlements):
                    n[y + later, season, 0, morph, age] += born / morphs * np.exp(m[age] * elapsed)
                    selex.append(
                        row("Fecund NA", year, s + 1, 1, morph + 1, "x", fecundity * (y < PAST or not empirical))
                    )
            caught = n[y, s] * by_area * (length * np.exp(-m * length / 2) if pope else (1 - np.exp(-z * length)) / z)
            retained[y] += keeps @ np.sum(caught * 1.1 * weight, axis=(1, 2, 3))
            catch[y] += np.sum(caught * 1.1 * weight)
            for area in range(areas):
                cells = [
                    area + 1,
                    year,
                    era,
                    s + 1,
                    np.sum(n[y, s, area] * weight),
                    printed_ssb / areas if s == spawning else "_",
                ]
                for fleet, dead in enumerate(caught[:, area].sum(axis=1)):
                    own = [dead @ weight * 1.1, np.sum(dead / dying[fleet]), dead.sum(), apical[fleet] * length**pope]
                    cells += [*own, own[0] * keeps[fleet]] if area == fleet * (areas - 1) else ["_"] * 5
                series.append(row(cells))
            for morph, settlement in enumerate(settlements):
                weights.append(row(morph + 1, year, s + 1, weight))
                traits = [1, 1, settlement.season + 1, morph + 1, 1, morph + 1]
                numbers += [row(a + 1, traits, year, s + 1, "B", n[y, s, a, morph]) for a in range(areas)]
                for fleet, (met, dead) in enumerate(zip(selectivity, selectivity * dying, strict=True)):
                    rows = {"Asel2": met, "bodywt": 1.1 * weight} | ({"Fdead": f[fleet]} if prints_dead_f else {})
                    if y == min(PAST, PAST + forecast - 1):
                        rows |= {"dead_nums": dead, "dead*wt": dead * 1.1 * weight}
                        rows["sel*ret*wt"] = rows["dead*wt"] * keeps[fleet]
                    selex += [row(k, fleet + 1, year, s + 1, 1, morph + 1, "x", v) for k, v in rows.items()]
                    catches.append(row(fleet + 1, morph + 1, year, s + 1, caught[fleet, :, morph].sum(axis=0)))

            left = n[y, s] * np.exp(-z * length)
            if s == seasons - 1:
                left = np.concatenate([0 * left[..., :1], left[..., :-2], left[..., -2:].sum(-1, keepdims=True)], -1)
            n[y + (s + 1) // seasons, (s + 1) % seasons] += left * (1 - moving) + left[::-1] * moving

    labels, pairs = range(AGES), [(a, b) for a in range(1, areas + 1) for b in range(1, areas + 1)]
    columns = [
        f"{name}:_{fleet}"
        for fleet in (1, 2)
        for name in ("dead(B)", "sel(N)", "dead(N)", "Hrate" if pope else "F", "retain(B)")
    ]
    lines = [
        *["#V3.30.25", "Y Dynamic_Bzero report:59", "DEFINITIONS", row("Season_Durations:", list(lengths))],
        *[
            row("Spawn_timing_in_season:", spawn_time),
            "Fleet_name: Trawl Seine" + "\nEmpirical_wt_at_age(0,1): 1" * empirical,
            "PARAMETERS",
        ],
        *[row("1 FracFemale_GP_1", female_share), "2 SR_hockey_min_R 0"],
        *["MOVEMENT", row("Seas GP Source_area Dest_area", labels)],
        *[row(s + 1, 1, a, b, 1 - moving if a == b else moving) for s in range(seasons) for a, b in pairs],
        *["TIME_SERIES", row("Area Yr Era Seas Bio_all SpawnBio", columns), *series],
        *[f"SPAWN_RECRUIT Function: {curve}", row(CURVES[curve][0], "steepness"), "0.5 sigmaR"],
        *["Yr SpawnBio exp_recr pred_recr dev", row("Virg", SSB0, R0, R0, "-"), *recruits],
        *["AGE_SELEX", row("Factor Fleet Yr Seas Sex Morph Label", labels), *selex],
        "NUMBERS_AT_AGE",
        *[row("Area Bio_Pattern Sex BirthSeas Settlement Platoon Morph Yr Seas Beg/Mid", labels), *numbers],
        *["CATCH_AT_AGE", row("Fleet Morph Yr Seas", labels), *catches],
        *["Natural_Mortality", row("Bio_Pattern Sex Settlement Seas", labels)],
        *[row(1, 1, morph + 1, s + 1, m) for morph in range(morphs) for s in range(seasons)],
        *["MEAN_BODY_WT(begin)", row("Morph Yr Seas", labels), *weights, "Dynamic_Bzero", ""],
    ]
    if not moves:
        del lines[lines.index("MOVEMENT") : lines.index("TIME_SERIES")]
        lines.insert(1, "N MOVEMENT report:13")
    dead_f = np.reshape(dead_f, (-1, seasons, 2, AGES))
    return Simulation("\n".join(lines), ssb, catch, dead_f, retained, "\n".join(weights_file))
