"""The steps of a regional run's year: when fish move, how M is spread, and in which step each catch falls."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxproj.errors import InputError
from jaxproj.files.numbers import SHARE, count
from jaxproj.formats.mfcl.blocks import Blocks
from jaxproj.formats.mfcl.fisheries import TIMES, Records
from jaxproj.formats.mfcl.frq import Frq
from jaxproj.formats.mfcl.run import Run

_MONTHS = 12
_POOL = 'Give regions = "pool" to do without the regions'


class Steps(NamedTuple):
    """A quarterly run's steps are its periods. An annual run's are months, or its movement periods without a `.frq`."""

    movement: Float[np.ndarray, "step region origin age"]
    moves: Bool[np.ndarray, "year step"]
    """False until the run has begun, since its first step starts without a move."""
    mortality_share: Float[np.ndarray, "year step region"]
    """The share of a period's M that falls in each step."""
    grown: Float[np.ndarray, " step"]
    """The fraction of an age class by which the fish have grown when they are caught."""
    first_time: float
    """When the first model year starts."""

    def place(self, records: Records) -> tuple[Int[np.ndarray, " record"], Int[np.ndarray, " record"]]:
        """The model year and the step of each record."""
        return _place(records, self.first_time, len(self.movement))


def read_steps(rep: Blocks, par: Blocks, run: Run, records: Records | None, frq: Frq | None, member: str) -> Steps:
    """The steps of a run's year. Only an annual run needs `records` and `frq`."""
    movement, years = _movement(par, run, member), len(run.years)
    if run.seasons == 1 and frq is not None and records is not None:
        return _monthly(rep, run, movement, records, frq)
    steps = len(movement)
    if run.seasons > 1 and steps != run.seasons:
        problem = f"member {member} moves its fish {steps} times a year but recruits them {run.seasons} times"
        raise par.error("movement map", f"{problem}, which is not supported. {_POOL}")
    share = np.full((years, steps, len(run.regional_numbers)), run.seasons / steps)
    mid_step = np.maximum((np.arange(steps) + 0.5) / steps - 1 / 24, 0)  # less half a month
    grown = np.full(steps, 1 / _MONTHS) if run.seasons > 1 else mid_step
    moves = np.arange(years * steps).reshape(years, steps) > 0
    return Steps(movement, moves, share, grown, run.first_year)


def _monthly(
    rep: Blocks, run: Run, movement: Float[np.ndarray, "move region origin age"], records: Records, frq: Frq
) -> Steps:
    """A region's M is shared equally among the months in which fish move or one of its fisheries has a record."""
    regions, years, _ = run.regional_numbers.shape
    moving = (frq.movement_months - frq.first_month) % _MONTHS
    if regions == 1:
        moving = moving[:0]
    elif len(set(moving)) != len(moving) or len(moving) != len(movement):
        problem = f"expected {len(movement)} movement periods, each in its own month, in the .frq"
        raise InputError(f"{problem}. {_POOL}", file=rep.path, field="Weeks in which movement occurs")
    # A model year that starts after January is named after the calendar year in which it ends.
    calendar_year = run.first_year - 1 if frq.first_month > 1 else run.first_year
    first_time = calendar_year + (frq.first_month - 1) / _MONTHS
    year, month = _place(records, first_time, _MONTHS)
    if not (len(year) and year.min() >= 0 and year.max() < years):
        raise rep.error(TIMES, f"expected records within model years that start in month {frq.first_month}")
    elapsed = np.arange(years * _MONTHS).reshape(years, _MONTHS) - (year * _MONTHS + month).min()
    active = np.zeros((years, _MONTHS, regions), bool)
    active[:, moving] = True
    active[year, month, records.region[records.fishery]] = True
    active &= (elapsed >= 0)[..., None]
    active[..., 0, :] |= ~active.any(axis=1)  # a year with no such month still has its deaths
    monthly = np.broadcast_to(np.eye(regions)[..., None], (_MONTHS, *movement.shape[1:])).copy()
    monthly[moving] = movement[: len(moving)]
    share = active / active.sum(axis=1, keepdims=True)
    return Steps(monthly, elapsed > 0, share, np.arange(_MONTHS) / _MONTHS, first_time)


def _place(
    records: Records, first_time: float, steps: int
) -> tuple[Int[np.ndarray, " record"], Int[np.ndarray, " record"]]:
    return np.divmod(np.floor((records.time - first_time) * steps + 1e-6).astype(int), steps)


def _movement(par: Blocks, run: Run, member: str) -> Float[np.ndarray, "move region origin age"]:
    regions, _, ages = run.regional_numbers.shape
    if regions == 1:
        return np.ones((run.seasons, 1, 1, ages))
    order = par.array("movement map", expected=count(0, 48)).astype(int).tolist()
    if order != list(range(1, len(order) + 1)) or not order:
        listed = " ".join(map(str, order))
        problem = f"member {member} shares its movement rates among periods, or reorders them ({listed})"
        raise par.error("movement map", f"{problem}, which is not supported. {_POOL}")
    if run.parest_flags.get(357):
        problem = f"member {member} sets flag 357: each period takes the next one's movement, as in old par files"
        raise par.error("The parest_flags", f"{problem}, which is not supported. {_POOL}")

    def matrix(period: int, age: int) -> Float[np.ndarray, "region origin"]:
        label = f"Movement period {period} age class {age}"
        shares = par.array(label, regions, regions, expected=SHARE._replace(lower=-1e-9, upper=1 + 1e-9))
        if np.abs(shares.sum(axis=0) - 1).max() > 1e-3:
            raise par.error(label, "each column, the shares that leave a region or stay, must sum to 1")
        return np.maximum(shares, 0)

    return np.array([[matrix(period, age + 1) for age in range(ages)] for period in order]).transpose(0, 2, 3, 1)
