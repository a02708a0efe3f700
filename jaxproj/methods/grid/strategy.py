"""The Kobe II strategy matrix of a grid, and the scalar on fishing that just meets a risk."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.controls import set_up
from jaxproj.analysis.events import Crossing, positions
from jaxproj.analysis.fleets import Fleets, Performance
from jaxproj.analysis.references import LEVELS, References
from jaxproj.analysis.strategy import Matrix
from jaxproj.assessment.base import Years
from jaxproj.assessment.grid import Grid, needing_curve
from jaxproj.assessment.levers import one_number
from jaxproj.assessment.reference_levels import describe_levels, over_members
from jaxproj.errors import InputError, unknown
from jaxproj.limits import STORED_VALUES, check_size
from jaxproj.methods.grid.job import GridJob
from jaxproj.methods.grid.limits import Limits, as_events, label, over_grid
from jaxproj.methods.grid.options import Sources, Weights, settings
from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.measure_names import ratio_label, ratios_behind
from jaxproj.numerics.arrays import checked
from jaxproj.provenance import INCLUDED, Provenance, recording
from jaxproj.runtime.progress import as_job

LIMITS = {"sb_sb0": 0.2, "f_fspr40": 1.0}
ANY = "any"
"""Stands for all the limits together."""
MAX_SCALAR = 4.0
_LOW_CATCH = 0.8  # of recent catch
_OPTIONS_AT_ONCE = 4
_MOST_LISTED = 3  # fleets in the name of a group


@dataclass(frozen=True, kw_only=True, repr=False)
class StrategyResult:
    """How each management option performs over the weighted grid."""

    options: pd.DataFrame
    """A row for each option: its scalars, and its catch and catch rate over the projection."""
    matrix: pd.DataFrame
    """By `option`, `limit` and `year`, the probability of staying `within` it. The limit `any` is all together."""
    by_year: pd.DataFrame
    """Mean SSB and catch by option and year."""
    by_fleet: pd.DataFrame
    """Mean catch and relative catch rate by option and fleet."""
    by_factor: pd.DataFrame
    """`matrix` in the last year, within each level of each factor."""
    solution: pd.DataFrame | None
    """For each limit, the largest scalar that meets its risk, and whether it `binds`."""
    levers: tuple[str, ...]
    """The columns of `options` that hold scalars."""
    limits: tuple[Crossing, ...]
    """The event that each limit is breached."""
    msy: str
    """Whether MSY, SB_MSY and SB0 are the `reported` or the `fitted` ones."""
    assumptions: tuple[str, ...]
    provenance: Provenance
    risk_years: Years
    """The first and last year in which `solution` meets its risks."""
    groups: Mapping[str, tuple[str, ...]]
    """The `levers` that move together, under the name of their group of fleets."""

    def table(self, limit: str = ANY) -> pd.DataFrame:
        """Options by years, for one limit: `"any"`, its label, or its ratio's name if it has just one."""
        labels = [label(known) for known in self.limits if limit in (label(known), known.quantity)]
        if limit == ANY:
            labels.append(ANY)
        if len(labels) != 1:
            raise InputError(unknown("limit", limit, [*map(label, self.limits), ANY]))
        wide = self.matrix[self.matrix["limit"] == labels[0]].pivot(index="option", columns="year", values="within")
        return self.options.filter(["option", *self.levers]).join(wide, on="option")

    @property
    def scalar(self) -> float | None:
        """The largest scalar that meets every risk. `None` if none does, or no risk was given."""
        if self.solution is None or (self.solution["risk"] > self.solution["allowed"]).any():
            return None
        return float(self.solution["scalar"].to_numpy().min())

    @property
    def binding(self) -> tuple[str, ...]:
        """The limits that stop the scalar from rising."""
        return () if self.solution is None else tuple(self.solution.loc[self.solution["binds"], "limit"])

    def __repr__(self) -> str:
        years = f"{self.matrix['year'].min()}-{self.matrix['year'].max()}"
        return f"StrategyResult({len(self.options)} options, {years}, {len(self.limits)} limits, {self.msy} MSY)"

    def _repr_html_(self) -> str:
        table = self.table().to_html(index=False, float_format="{:.2f}".format, max_rows=16)
        return f"<p>{self!r}. Probability of staying within all limits, by year:</p>{table}"


class _Goal(NamedTuple):
    """The risks that the solved scalar must meet, and the fleets that it applies to."""

    allowed: Float[np.ndarray, " limit"]
    years: slice
    """The positions of the projected years in each of which the risks must be met."""
    is_scaled: Float[np.ndarray, " fleet"]


@as_job("strategy matrix")
def strategy(
    source: Sources,
    *,
    catch: Mapping[Any, float | Sequence[float]] | None = None,
    effort: Mapping[Any, float | Sequence[float]] | None = None,
    base_catch: Mapping[str, float] | None = None,
    years: int = 10,
    limits: Limits | None = None,
    low_catch: float | None = None,
    low_catch_rate: float = 0.8,
    risk: float | Mapping[str, float] | None = None,
    risk_years: Years | None = None,
    scaled: Sequence[str] | None = None,
    weights: Weights | None = None,
    factors: Mapping[str, Sequence[str]] | None = None,
    msy: Literal["reported", "fitted"] = "reported",
    rescale: bool = False,
    f_years: Years | None = None,
    recruit_years: Years | None = None,
    recruitment: Literal["recent", "curve", "resampled"] = "recent",
    replicates: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
    max_f: float | None = None,
    uncertainty: bool = True,
    **reading: Any,
) -> StrategyResult:
    """Run every combination of catch and effort scalars on every member. Other arguments are those of `status`.

    Args:
        catch: The fleets held at a catch, each with its scalars on recent catch. A tuple of fleets moves together.
        effort: Scalars on the recent F of other fleets. Default: 1.
        limits: Default: 0.2 on SB/SB0 and 1 on F/F_SPR40%.
        low_catch: Count the years whose total catch is under this. Default: 80% of recent catch, if known.
        low_catch_rate: Count the years whose catch rate is under this share of the first year's at recent F.
        risk: Also find the largest scalar, up to 4, that keeps the probability of breaching each limit
            at or under this: one number, or one for each ratio in `limits`.
        risk_years: The years in each of which that must hold. Default: the last.
        scaled: The fleets that this scalar applies to, while the rest stay at 1. Default: all.
    """
    arguments = dict(locals())
    with recording(**settings(arguments)) as provenance:
        if risk is None and (risk_years or scaled):
            raise InputError("risk_years and scaled need a risk to solve for", field="risk")
        return strategy_of(GridJob.of_arguments("strategy", arguments), provenance)


def strategy_of(job: GridJob, provenance: Provenance) -> StrategyResult:
    """Run a strategy matrix, whose record is the `provenance` that is being kept."""
    grid, keys, levers = job.grid, job.keys, job.levers
    limits = as_events(LIMITS if keys.limits is None else keys.limits, grid.areas)
    ratios, calendar = [limit.quantity for limit in limits], job.study.calendar
    job.warn_of_unused_keys(ratios)
    per_member = len(calendar) * (len(limits) + 3) + 2 * len(grid.fleets) + 6  # the numbers of a `Performance`
    stored = levers.combinations * len(grid.members) * per_member
    check_size("options x members x years x results", stored, STORED_VALUES // 10, advice="use fewer scalars")

    judged = positions(calendar[-1] if keys.risk_years is None else keys.risk_years, calendar, "risk_years")
    goal = None
    if keys.risk is not None:
        goal = _Goal(allowed_risks(keys.risk, ratios), judged, grid.members[0].stock.fleet_mask(keys.scaled))
    survey, references = _survey(job), _references(job, ratios)
    assumptions = [*job.assumptions(ratios), *_describe_levels(job, references, ratios)]
    assumptions += [*job.future_assumptions(ratios), *_assumptions(survey)]

    problem = job.study.stock, job.recruitment.model, limits
    simulation, trial = set_up(*problem, rule=job.control, references=references, **job.options)
    matrix, options = Matrix(simulation, trial, survey, _OPTIONS_AT_ONCE), levers.options()
    performance = matrix.at(options)
    for member, short, failed in zip(grid.members, performance.shortfall, performance.unconverged, strict=True):
        job.remarks.add_solves(member, fell_short=bool(short.any()), failed=bool(failed.any()))
    solution = None if goal is None else _solve(matrix, grid, limits, goal)
    job.remarks.warn()

    span = calendar[judged]
    if goal is not None:
        fleets = ", ".join(itertools.compress(grid.fleets, goal.is_scaled))
        when = f"in every year of {span[0]}-{span[-1]}" if len(span) > 1 else f"in {span[0]}"
        assumptions.append(f"The solved scalar multiplies the catch or effort of {fleets}, and meets the risk {when}.")
    tables = _tables(grid, limits, performance, dict(zip(levers.labels, options.T, strict=True)), calendar)
    if np.isnan(survey.low_catch):
        del tables["options"]["low_catch"]
    provenance.settings[INCLUDED] = job.about_uncertainty
    return StrategyResult(
        **tables,
        solution=solution,
        levers=tuple(levers.labels),
        limits=limits,
        msy=grid.msy,
        assumptions=tuple(assumptions),
        provenance=provenance,
        risk_years=(span[0], span[-1]),
        groups=_groups(job),
    )


def _groups(job: GridJob) -> dict[str, tuple[str, ...]]:
    """Name each lever of several fleets as the file does, or else by its fleets."""
    labels = dict(zip(job.grid.fleets, job.levers.labels, strict=True))
    written = {fleets: str(selector) for selector, fleets in job.study.document.selections.items()}
    groups = {}
    for fleets in (lever for lever in job.levers.scalars if len(lever) > 1):
        listed = " + ".join(fleets) if len(fleets) <= _MOST_LISTED else f"{fleets[0]} + {len(fleets) - 1} others"
        kind = "catch" if fleets[0] in job.levers.held else "effort"
        groups[f"{written.get(fleets, listed)} {kind}"] = tuple(labels[fleet] for fleet in fleets)
    return groups


def _survey(job: GridJob) -> Fleets:
    """What to measure. The low catch is NaN if none was given and recent catch is unknown."""
    if job.keys.low_catch is None:
        recent_catch = np.average([member.recent_catch for member in job.grid.members], weights=job.grid.weights)
        low_catch = float(_LOW_CATCH * recent_catch)
    else:
        low_catch = one_number("low_catch", job.keys.low_catch)
    return Fleets(low_catch, one_number("low_catch_rate", job.keys.low_catch_rate))


def _references(job: GridJob, ratios: Sequence[str]) -> References:
    """The references of the limited ratios, which every member must be able to give."""
    if not job.has_curve:
        for ratio in needing_curve(ratios, rescale=job.keys.rescale):
            job.grid.check_curves(ratio_label(ratio))
    if "sb_sbf0" in ratios_behind(ratios):
        job.grid.check_unfished()
    return job.references(ratios)


def _describe_levels(job: GridJob, references: References, ratios: Sequence[str]) -> list[str]:
    """SB0 and SB_MSY at recent F, if a limit is on them. It is an error if a member then has no MSY."""
    if not (names := [level for ratio, level in LEVELS.items() if ratio in ratios]):
        return []
    study = job.study
    solved = references.deriving(names, references.rescale_to).solved_for(study.stock, Chain(), study.calendar, ())
    levels = {name: over_members(getattr(solved, name), job.grid.weights) for name in names}
    return [f"At recent F, {line}" for line in describe_levels(levels, job.grid.assessments, study.calendar)]


def _assumptions(survey: Fleets) -> list[str]:
    is_unknown = np.isnan(survey.low_catch)
    low_catch = "not counted, as recent catch is unknown" if is_unknown else f"under {survey.low_catch:,.6g}"
    return [
        "Catch rate is catch per unit of effort, relative to that of the first projected year at recent F.",
        "Catch variation is the mean absolute change between years, over mean catch.",
        f"A low catch rate is under {survey.low_catch_rate:g}, and a low catch is {low_catch}.",
    ]


def _tables(
    grid: Grid, limits: Sequence[Crossing], performance: Performance, levers: Mapping[str, np.ndarray], calendar: range
) -> dict[str, pd.DataFrame]:
    labels = [*map(label, limits), ANY]
    mean = jax.tree.map(lambda x: np.average(x, axis=0, weights=grid.weights), performance)
    numbered = range(1, len(mean.catch) + 1)

    def tidy(axes: Mapping[str, Sequence[Any]], **columns: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()

    statistics = ("catch_variation", "catch_rate", "low_catch", "low_catch_rate", "shortfall", "unconverged")
    options = {"option": numbered, **levers, "mean_catch": mean.catch.mean(axis=1)}
    options |= {name: getattr(mean, name) for name in statistics}
    within, subsets = 1 - np.asarray(performance.breach), grid.subsets
    levels = np.array([over_grid(within[..., -1], weights) for weights in subsets.values()])
    by_factor = tidy({"level": range(len(subsets)), "option": numbered, "limit": labels}, within=levels)
    keys = pd.DataFrame(list(subsets), columns=pd.Index(["factor", "level"])).iloc[by_factor.pop("level")]
    return {
        "options": pd.DataFrame(options),
        "matrix": tidy({"option": numbered, "limit": labels, "year": calendar}, within=over_grid(within, grid.weights)),
        "by_year": tidy({"option": numbered, "year": calendar}, ssb=mean.ssb, catch=mean.catch),
        "by_fleet": tidy(
            {"option": numbered, "fleet": grid.fleets}, mean_catch=mean.fleet_catch, catch_rate=mean.fleet_catch_rate
        ),
        "by_factor": keys.reset_index(drop=True).join(by_factor),
    }


def allowed_risks(risk: float | Mapping[str, float], ratios: Sequence[str]) -> Float[np.ndarray, " limit"]:
    """The allowed risk for the limit on each of some ratios, from the argument `risk`."""
    if isinstance(risk, Mapping) and risk.keys() != set(ratios):
        raise InputError(f"expected a risk for each of {', '.join(dict.fromkeys(ratios))}", field="risk")
    risks = [one_number("risk", risk[ratio] if isinstance(risk, Mapping) else risk) for ratio in ratios]
    return checked("risk", risks, upper=1.0)


def _solve(matrix: Matrix[Performance], grid: Grid, limits: Sequence[Crossing], goal: _Goal) -> pd.DataFrame:
    """For each limit, the largest scalar that meets its risk, and the performance there."""

    def by_fleet(scalars: Float[np.ndarray, " scalar"]) -> Float[np.ndarray, "scalar fleet"]:
        return np.where(goal.is_scaled, scalars[:, None], 1.0)

    def risks(performance: Performance) -> Float[np.ndarray, "scalar limit"]:
        by_limit = over_grid(np.asarray(performance.breach), grid.weights)[
            :, :-1
        ]  # the last is all the limits together
        return by_limit[:, :, goal.years].max(axis=-1)

    scalars, performance = matrix.largest_safe(by_fleet, risks, goal.allowed, MAX_SCALAR)
    risk, mean = risks(performance).diagonal(), matrix.over_members(performance)
    ranking = np.where(risk > goal.allowed, -np.inf, scalars)  # a limit that no scalar meets binds before all others
    return pd.DataFrame(
        {
            "limit": list(map(label, limits)),
            "allowed": goal.allowed,
            "scalar": scalars,
            "risk": risk,
            "binds": (ranking == ranking.min()) & (ranking < MAX_SCALAR),
            "mean_catch": mean.catch.mean(axis=-1),
            "shortfall": mean.shortfall,
            "unconverged": mean.unconverged,
        }
    )
