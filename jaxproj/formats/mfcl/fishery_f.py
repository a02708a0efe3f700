"""Each fishery's F in each step of a regional run, from its catches and the F that is printed for its region."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj.errors import InputError, warn
from jaxproj.files.numbers import parse_numbers
from jaxproj.files.text import beside, read_text
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.fisheries import Records
from jaxproj.formats.mfcl.past import ByStep
from jaxproj.formats.mfcl.run import Run
from jaxproj.formats.mfcl.steps import Steps
from jaxproj.numerics.arrays import ratio

_ROUNDS = 200  # of solving the levels, each of which gains a digit or so
_TOLERANCE = 1e-7
_MISFIT = 0.05  # of the catches' F to the printed F, where rounding and time blocks explain 1e-3


class FisheryF(NamedTuple):
    """F at age in a step is a level, times a row of selectivity, times the scale of the fishery's region."""

    region: Int[np.ndarray, " fishery"]
    in_fish: Bool[np.ndarray, " fishery"]
    catch: Float[np.ndarray, "year step fishery"]
    """In each fishery's own unit."""
    level: Float[np.ndarray, "year step fishery"]
    rows: Int[np.ndarray, "year step fishery"]
    selectivity: Float[np.ndarray, "row age"]
    scale: Float[np.ndarray, "year #step region age"]

    def at(self, years: Any) -> Float[np.ndarray, "*year step fishery age"]:
        """F at age in the years at some positions."""
        f = self.level[years][..., None] * self.selectivity[self.rows[years]]
        return f * self.scale[years][..., self.region, :]

    def by_region(self) -> ByStep:
        return (self.region == np.arange(self.scale.shape[2])[:, None]).astype(float) @ self.at(slice(None))


def fishery_f(
    rep: Blocks,
    run: Run,
    records: Records,
    steps: Steps,
    printed_f: ByStep,
    catch_weight: Float[np.ndarray, "step age"],
    in_fish: Bool[np.ndarray, " fishery"] | None,
    exposure_at: Callable[[ByStep], ByStep],
) -> FisheryF:
    """Each fishery's F by step. Where `printed_f`, which is by period, has fewer steps, they are solved for."""
    years, step_count = steps.moves.shape
    fisheries = len(records.region)
    year, step = steps.place(records)
    cells = np.clip(year, 0, years - 1), step, records.fishery
    catch, rows = np.zeros((years, step_count, fisheries)), np.zeros((years, step_count, fisheries), int)
    np.add.at(catch, cells, records.catch)
    rows[cells] = records.rows((records.time - steps.first_time) % 1, _blocks(rep.path, records))
    selectivity, periods = records.selectivity[rows], printed_f.shape[1]

    def implied(exposure: ByStep, in_fish: Bool[np.ndarray, " fishery"]) -> FisheryF:
        """The levels that take the catches from such an exposure."""
        amount_per_fish = np.where(in_fish[:, None], 1.0, catch_weight[:, None])
        level = ratio(catch, (selectivity * amount_per_fish * exposure[:, :, records.region]).sum(axis=-1))
        return FisheryF(records.region, in_fish, catch, level, rows, records.selectivity, np.ones_like(printed_f))

    def by_period(f: Float[np.ndarray, "year step ..."]) -> Float[np.ndarray, "year period ..."]:
        return f.reshape(years, periods, -1, *f.shape[2:]).sum(axis=2)

    exposure = exposure_at(np.repeat(printed_f, step_count // periods, axis=1) * periods / step_count)
    if in_fish is None:
        as_fish = by_period(implied(exposure, np.ones(fisheries, bool)).at(slice(None)))
        as_tonnes = by_period(implied(exposure, np.zeros(fisheries, bool)).at(slice(None)))
        in_fish = _units(records.region, as_fish, as_tonnes, printed_f)
    solution = implied(exposure, in_fish)
    if periods < step_count:  # exposure depends on F by step, so iterate the two to a fixed point
        for _ in range(_ROUNDS):
            previous = solution
            solution = implied(exposure_at(np.minimum(previous.by_region(), printed_f * 2)), in_fish)
            if np.allclose(solution.level, previous.level, rtol=_TOLERANCE, atol=0):
                break
    total = by_period(solution.by_region())
    if (misfit := np.abs(total - printed_f).sum() / max(printed_f.sum(), 1e-300)) > _MISFIT:
        problem = f"the F that the fisheries' catches imply is {misfit:.0%} off the printed F, and is scaled to it"
        warn(f"{problem}; check which are in fish", file=rep.path, field="catch_units")
    return solution._replace(scale=ratio(printed_f, total))


def _units(
    region: Int[np.ndarray, " fishery"],
    as_fish: Float[np.ndarray, "year period fishery age"],
    as_tonnes: Float[np.ndarray, "year period fishery age"],
    printed_f: ByStep,
) -> Bool[np.ndarray, " fishery"]:
    """Which catches are in fish: the printed F is regressed on what each would add if it were in tonnes.

    A fishery that catches too little to tell, as an index does, counts as in fish.
    """
    in_fish = np.ones(len(region), bool)
    for number in np.unique(region):
        here = region == number
        added = np.moveaxis((as_tonnes - as_fish)[:, :, here], 2, -1).reshape(-1, here.sum())
        missing = (printed_f[:, :, number] - as_fish[:, :, here].sum(axis=2)).ravel()
        sizes = np.maximum(np.linalg.norm(added, axis=0), 1e-300)
        slopes = np.linalg.lstsq(added / sizes, missing, rcond=None)[0] / sizes
        noise = np.linalg.norm(missing - added @ slopes) / np.sqrt(len(missing))
        in_fish[here] = (np.abs(slopes - 1) > 0.5) | (sizes < 30 * noise)
    return in_fish


def _blocks(report: Path, records: Records) -> Int[np.ndarray, " record"]:
    """Each record's time block, from the years in `selblocks.dat` at which they change; or else the last block."""
    block, changing = records.blocks[records.fishery] - 1, np.flatnonzero(records.blocks > 1)
    if not changing.size or (path := beside(report, "selblocks.dat")) is None:
        return block
    words = [word for line in read_text(path).split("\n") for word in line.partition("#")[0].split()]
    starts, needed = parse_numbers(words), records.blocks[changing] - 1
    if len(starts) != needed.sum() or not np.isfinite(starts).all():
        raise InputError(f"expected {needed.sum()} years, at which the fisheries' selectivity changes", file=path)
    for fishery, change_years in zip(changing, np.split(starts, needed.cumsum()[:-1]), strict=True):
        block[records.fishery == fishery] = np.searchsorted(
            change_years, records.time[records.fishery == fishery], "right"
        )
    return block
