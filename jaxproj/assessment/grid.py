"""What status and strategy share: a grid's members, their reference points, and the setting of their future."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.analysis.controls import FleetScalars, Options
from jaxproj.analysis.events import Limit
from jaxproj.analysis.reduced_stock import condense
from jaxproj.analysis.references import LEVELS, Group, References
from jaxproj.analysis.status import equilibrium_status
from jaxproj.analysis.unfished import Unfished
from jaxproj.assessment.assessments import Assessments
from jaxproj.assessment.base import Years
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.member import Member, Versions, span
from jaxproj.assessment.pools import padded_pool
from jaxproj.assessment.reference_levels import describe_levels
from jaxproj.errors import InputError, unknown, warn
from jaxproj.model.fishery import Unit
from jaxproj.model.harvest.catches import SeasonalCatches
from jaxproj.model.measure_names import DEPLETIONS, ratio_label, ratios_behind, split_area, spr_target
from jaxproj.model.members import Ensemble, by_member, member_weights, plain
from jaxproj.model.recruitment.base import Recruitment
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.recruitment.history import Constant, Resample
from jaxproj.model.recruitment.stock_recruit import StockRecruit
from jaxproj.model.stock import Stock, seasons_repeat
from jaxproj.numerics.arrays import whole
from jaxproj.numerics.roots import Status
from jaxproj.runtime.jobs import cached_property, run_overlapped
from jaxproj.runtime.progress import track

_BLOCK = 16  # stocks solved in one call, so that all members and years share a compiled program
_NAMES_SHOWN = 5
_PRINTED_TOLERANCE = 0.01
_MSY = {
    "reported": "MSY, SB_MSY and SB0 are as MULTIFAN-CL reports them. In a quarterly model they are not the "
    "equilibrium of the fitted curve, which has a lower F_MSY and a higher SB_MSY.",
    "fitted": "MSY, SB_MSY and SB0 are the equilibrium of the fitted stock-recruit curve.",
}
_AT_MSY = ("sb_msy", "msy", "ssb_msy_per_recruit")
_RECRUITMENT = ("recent", "curve", "resampled")
_NOT_TAKEN: Mapping[int, str] = {
    Status.AT_UPPER_BOUND: "In some years the stock could not supply a catch, and was fished as hard as is allowed",
    Status.NOT_CONVERGED: "In some years the F that takes a catch was not found",
}


class Grid:
    """Weighted members, with their reference points. The options are those of `grid.status`."""

    def __init__(
        self,
        assessments: Assessments,
        limits: Sequence[Limit] = (),
        *,
        msy: str = "reported",
        rescale: bool = False,
        f_years: Years | None = None,
        recruit_years: Years | None = None,
    ) -> None:
        if msy not in _MSY:
            raise InputError(unknown("kind of MSY", msy, _MSY), field="msy")
        self.members = [Member(assessment, msy, f_years, recruit_years) for assessment in assessments.members]
        self.assessments = assessments
        self.names, self.factors, self.rescale = assessments.names, assessments.factors, rescale
        self.fleets = self.members[0].stock.fleets
        self.weights: Float[np.ndarray, " member"] = member_weights(assessments.weights, self.names)
        ratios = ("f_fspr40", *(limit.ratio for limit in limits))
        self.targets = {ratio: target for ratio in ratios if (target := spr_target(ratio))}
        self.depletions = list(dict.fromkeys(ratio for ratio in ratios if split_area(ratio)[0] in DEPLETIONS))
        for area in filter(None, (split_area(ratio)[1] for ratio in ratios)):
            if area not in self.areas:
                raise InputError(unknown("area", area, self.areas), field="limits")
        self._remarks: dict[str, dict[str, None]] = defaultdict(dict)

    @property
    def msy(self) -> str:
        """The kind of MSY, as a label for every result."""
        return " and ".join(sorted({member.msy for member in self.members}))

    @property
    def areas(self) -> tuple[str, ...]:
        """The names of the areas, if there are several and every member has the same."""
        names = {member.stock.named_areas for member in self.members}
        return names.pop() if len(names) == 1 else ()

    @property
    def resamples_as_fitted(self) -> bool:
        """Whether residuals are drawn as they are, as MULTIFAN-CL draws them, and not scaled to a mean of 1."""
        return all(member.assessment.curve_years for member in self.members)

    @property
    def subsets(self) -> dict[tuple[str, str], Float[np.ndarray, " member"]]:
        """The weights within each level of each factor."""
        weights = {
            (factor, level): self.weights * (np.array(levels) == level)
            for factor, levels in self.factors.items()
            for level in dict.fromkeys(levels)
        }
        return {key: in_level for key, in_level in weights.items() if in_level.any()}

    @cached_property
    def points(self) -> pd.DataFrame:
        """By member, `equilibrium_status` at recent F, with `sb0` and `sb_msy` rescaled if that was asked for."""
        rows = []
        for member in track(self.members, "reference points"):
            row = self.equilibria(member, member.at_recent_f()).iloc[0]
            if member.curve is None:
                problem = f"No {'MSY' if self.rescale else 'SB0 or MSY'}, for lack of a stock-recruit curve"
                if member.assessment.curve_problem:
                    problem += f"; {member.assessment.curve_problem}"
                self.remark(member, problem)
            elif any(abs(row[name] / x - 1) > _PRINTED_TOLERANCE for name, x in member.printed.items()):
                self.remark(member, "The MSY computed is more than 1% from the one printed in the report")
            rows.append(self._with_scale(member, row))
        return pd.DataFrame(rows).reset_index(drop=True)

    def _with_scale(self, member: Member, points: pd.Series) -> pd.Series:
        """A row of `equilibria` with every one of the points, rescaled if that was asked for."""
        points = points.reindex(self._point_names).copy()
        if self.rescale:
            per_recruit = points[["ssb0_per_recruit", "ssb_msy_per_recruit"]].to_numpy()
            points[["sb0", "sb_msy"]] = member.recent_recruits.mean() * per_recruit
        return points

    @property
    def _point_names(self) -> list[str]:
        return ["sb0", "sb_msy", "msy", "spr", "f_fmsy", *self.targets, "ssb0_per_recruit", "ssb_msy_per_recruit"]

    def equilibria(self, member: Member, versions: Versions) -> pd.DataFrame:
        """`equilibrium_status` for any number of versions of a member."""
        blocks, size = self._condensed(versions.stocks, versions.effort), len(versions.stocks.numbers)
        if versions.pooled is None or member.curve is None:
            return self._solved(member, blocks, member.curve, self.targets)[:size]
        pooled = self._condensed(versions.pooled, None)
        solves = [
            lambda: self._solved(member, blocks, None, self.targets),
            lambda: self._solved(member, pooled, member.curve, {}),
        ]
        per_recruit, table = run_overlapped(solves, "")  # so that their two programs compile at once
        return table.assign(**{name: per_recruit[name] for name in ("spr", *self.targets)})[:size]

    def _condensed(self, stocks: Stock, effort: Float[np.ndarray, "version season fleet"] | None) -> list[Any]:
        """A stack of stocks in blocks of one size. The last stock fills up the last block."""
        stocks, size, blocks = jax.device_get(stocks), len(stocks.numbers), []
        alike = seasons_repeat(stocks) and (effort is None or not np.ptp(effort, axis=1).any())
        ages = max(len(member.stock.ages) for member in self.members)
        for start in range(0, size, _BLOCK):
            rows = np.minimum(np.arange(start, start + _BLOCK), size - 1)
            block = jax.tree.map(lambda x, rows=rows: x[rows], stocks)
            if effort is not None:
                block = eqx.tree_at(lambda x: x.selectivity, block, block.selectivity * effort[rows, ..., None, None])
            blocks.append(condense(block, alike=alike, ages=ages))
        return blocks

    def _solved(
        self, member: Member, blocks: Sequence[Any], curve: Curve | None, targets: Mapping[str, float]
    ) -> pd.DataFrame:
        """A row of reference points for each stock in `blocks`. Failed solves are noted, and left as NaN."""
        solved = [equilibrium_status(block, curve, targets) for block in blocks]
        table = pd.DataFrame(jax.tree.map(lambda *parts: np.concatenate(parts), *solved))
        for name in [column for column in table.columns if column.endswith("_status")]:
            ratio = name.removesuffix("_status")
            label, statuses = ratio_label(ratio), table.pop(name)
            if (statuses == Status.AT_UPPER_BOUND).any():
                self.remark(member, f"Some {label} are upper bounds, as the point lies beyond the highest F searched")
            if (is_missing := statuses.isin([Status.AT_LOWER_BOUND, Status.NOT_CONVERGED])).any():
                self.remark(member, f"Some {label} are left empty, as the reference point was not found")
                table.loc[is_missing, [ratio, *(_AT_MSY if ratio == "f_fmsy" else ())]] = np.nan
        return table.astype(float)

    @cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble([member.stock for member in self.members], weights=self.weights, names=self.names)

    def recruitment(self, kind: str, *, stochastic: bool) -> Recruitment:
        """Each member's recent recruits, or its fitted curve with lognormal or resampled deviations."""
        if kind not in _RECRUITMENT:
            raise InputError(unknown("recruitment", kind, _RECRUITMENT), field="recruitment")
        if kind == "recent":
            pools = [member.recent_recruits for member in self.members]
            if not stochastic:
                return Constant(by_member([pool.mean() for pool in pools]))
            for member in self.members:
                if member.recruit_years is None:
                    member.assessment.check_deviations()
            recruits, chances = padded_pool(pools)
            return Resample(recruits, weights=chances)
        curve = self._required([m.assessment.curve for m in self.members], "a stock-recruit curve")
        if kind == "curve":
            sigma = self._required([m.assessment.sigma for m in self.members], "a sigma") if stochastic else None
            return StockRecruit(curve, sigma=sigma)
        if not stochastic:
            raise InputError("resampled deviations need a number of replicates", field="recruitment")
        residuals, chances = padded_pool([member.deviations.to_numpy() for member in self.members])
        return StockRecruit(curve, residuals=residuals, weights=chances, centred=not self.resamples_as_fitted)

    def options(self, ratios: Collection[str], replicates: int | None, seed: int, max_f: float | None) -> Options:
        """The options of a projection that gives these `ratios`. Without `replicates` it is deterministic."""
        return {
            "references": self.references(ratios),
            "replicates": 1 if replicates is None else whole("replicates", replicates, lower=1),
            "key": None if replicates is None else jax.random.key(whole("seed", seed, lower=0)),
            "max_f": max(member.assessment.max_f for member in self.members) if max_f is None else max_f,
        }

    def control(self, levers: Levers, max_f: float | None) -> FleetScalars:
        """Hold some fleets at a catch, and the rest at an effort."""
        annual, by_season = {}, []
        for fleet in levers.held:
            if fleet in levers.base_catch:
                annual[fleet] = by_member([levers.base_catch[fleet]] * len(self.members))
            elif all(member.held_catches for member in self.members):
                by_season.append(fleet)
            else:
                annual[fleet] = by_member([member.base_catch(fleet) for member in self.members])
        for member in self.members:
            if not member.knows_recent_f:
                self.remark(member, "No recent F, so an effort of 1 is F = 1 on the source's selectivity")
        return FleetScalars(self.fleets, annual, self.recent_catches(by_season, max_f) if by_season else None)

    def recent_catches(self, fleets: Sequence[str], max_f: float | None = None, **options: Any) -> SeasonalCatches:
        """The rule that holds some fleets of regional runs at their base catch, by season and in their own unit.

        Unless a `max_f` has been given, a catch that is too large is dealt with as MULTIFAN-CL does it.
        """
        if lacking := [member.name for member in self.members if not member.held_catches]:
            raise InputError(f"{_listed(lacking)} must be a MULTIFAN-CL run with its regions kept, for a base catch")
        held = [member.held_catches for member in self.members]
        units: dict[str, Unit] = {fleet: held[0][fleet].unit for fleet in fleets}
        if unlike := [fleet for fleet in fleets if any(by_fleet[fleet].unit != units[fleet] for by_fleet in held)]:
            raise InputError(f"the members do not all count {unlike[0]!r} in the same unit", field="catch_units")
        for fleet in fleets:
            if not all(by_fleet[fleet].is_own_unit for by_fleet in held):
                warn(
                    f"the catch of {fleet!r} is held in tonnes, though some of its fisheries may be counted in fish; "
                    "to hold each in its own unit, put them in separate fleets"
                )
        catches = {fleet: by_member([by_fleet[fleet].amounts for by_fleet in held]) for fleet in fleets}
        first = self.members[0]
        z_max = first.assessment._max_season_z if max_f is None and len(first.stock.seasons) > 1 else None
        return SeasonalCatches(catches, units=units, z_max=z_max, **options)

    def references(self, ratios: Collection[str], groups: Mapping[str, Group] | None = None) -> References:
        """What these `ratios` are taken against, which every member must have."""

        def point(ratio: str, name: str) -> Any:
            values = [None if np.isnan(value) else value for value in self.points[name]]
            return self._required(values, f"a stock-recruit curve, which {ratio_label(ratio)} needs")

        ratios = ratios_behind(ratios)
        levels = {level: point(ratio, level) for ratio, level in LEVELS.items() if ratio in ratios}
        has_curve = "f_fmsy" in ratios or (levels and all(member.curve is not None for member in self.members))
        references = References(
            **levels,
            unfished=self.unfished if "sb_sbf0" in ratios else None,
            curve=self.msy_curve if has_curve else None,
            groups=groups,
            pooling=self.pooling if has_curve else None,
        )
        recent = by_member([member.recent_recruits.mean() for member in self.members]) if self.rescale else None
        return references.deriving(list(levels), recent)

    def sb_msy_at(self, member: Member, effort: Float[np.ndarray, " fleet"]) -> float:
        """A member's SB_MSY when each fleet's recent F is multiplied by an `effort`."""
        by_season = np.broadcast_to(effort, (1, len(member.stock.seasons), len(effort)))
        return self._with_scale(member, self.equilibria(member, member.at_efforts(by_season)).iloc[0])["sb_msy"]

    @cached_property
    def pooling(self) -> Any:
        """Each member's `Pooling`, if MSY is that of their regions pooled."""
        poolings = [member.pooling for member in self.members if member.pooling is not None]
        if len(poolings) < len(self.members):
            return None
        ages = max(len(member.stock.ages) for member in self.members)
        return by_member([pooling.padded(ages) for pooling in poolings])

    @cached_property
    def msy_curve(self) -> Any:
        return self._required([member.curve for member in self.members], "a stock-recruit curve, which F/F_MSY needs")

    def assumptions(self) -> list[str]:
        sentences = [_MSY[member.msy] for member in self.members if member.curve is not None]
        if self.rescale:
            sentences.append("SB0 and SB_MSY are rescaled: recent mean recruits times SB per recruit at 0 and F_MSY.")
        if "points" in vars(self):  # they are solved only if some ratio needs them
            levels = {name: np.average(self.points[name], weights=self.weights) for name in ("sb0", "sb_msy")}
            sentences += [f"At recent F, {line}" for line in describe_levels(levels, self.assessments)]
        sentences += [sentence for member in self.members for sentence in member.assumptions()]
        return list(dict.fromkeys(sentences))

    def future_assumptions(self, recruitment: str, replicates: int | None, control: FleetScalars) -> list[str]:
        if recruitment == "recent":
            years = ", ".join(dict.fromkeys(member.recruit_span for member in self.members))
            how = f"{'resampled from' if replicates else 'the mean of'} each member's recruits of {years}"
        elif recruitment == "curve":
            how = "from each member's fitted curve"
            if replicates:
                how += ", with lognormal deviations of mean 1"
        else:
            years = ", ".join(dict.fromkeys(span(member.deviations) for member in self.members))
            how = f"from each member's fitted curve, with its deviations of {years} resampled"
            how += " as they are, one for each year" if self.resamples_as_fitted else " and scaled to mean 1"
        means = {fleet: np.average(plain(x), weights=self.weights) for fleet, x in control.base_catch.items()}
        held = [f"A catch scalar of 1 for {fleet} is {mean:,.6g} a year." for fleet, mean in means.items()]
        if (seasonal := control.seasonal) is not None:
            for fleet, catches, unit in zip(seasonal.fleets, seasonal.catches, seasonal.units, strict=True):
                mean = np.average(np.sum(plain(catches), axis=-1), weights=self.weights)
                amount = f"{mean:,.0f} {'fish' if unit == 'numbers' else 't'} a year"
                held.append(f"A catch scalar of 1 for {fleet} is {amount}, each season's as in the base period.")
        return [f"Future recruits are {how}.", *held, "Effort multiplies a fleet's F at every age."]

    def remark(self, member: Member, problem: str) -> None:
        """Note a problem, to be told once for all the members that have it."""
        self._remarks[problem][member.name] = None

    def remark_on_solves(self, member: Member, statuses: Iterable[int]) -> None:
        """Note the catches that were not taken."""
        for status in set(statuses) & _NOT_TAKEN.keys():
            self.remark(member, _NOT_TAKEN[status])

    def warn(self) -> None:
        for problem, names in self._remarks.items():
            warn(f"{problem}: {_listed(list(names))}")

    def _required(self, values: Sequence[Any], what: str) -> Any:
        """The members' `values` as one `by_member`. If any is `None`, the error says that it must have `what`."""
        if lacking := [name for name, value in zip(self.names, values, strict=True) if value is None]:
            causes = dict.fromkeys(m.assessment.curve_problem for m in self.members if m.name in lacking)
            raise InputError("; ".join([f"{_listed(lacking)} must have {what}", *filter(None, causes)]))
        return by_member(values)

    @cached_property
    def unfished(self) -> Unfished:
        """The members' unfished stocks, which a projection runs beside theirs for SB/SB_F=0."""
        past_ssb = [member.unfished[1].past_ssb if member.unfished else None for member in self.members]
        past = self._required(past_ssb, "a history of recruits, which SB/SB_F=0 needs")
        parts = [member.unfished[1] for member in self.members if member.unfished]
        curves = [part.curve for part in parts]
        what = "a stock-recruit curve for SB/SB_F=0, as the others do"
        curve = None if all(curve is None for curve in curves) else self._required(curves, what)
        stocks: Any = Ensemble([part.stock for part in parts], names=self.names)  # each member sees a Stock
        histories = [part.history for part in parts]
        return Unfished(stocks, curve, past, by_member(histories) if all(histories) else None)


def _listed(names: Sequence[str]) -> str:
    noun = "members" if len(names) > 1 else "member"
    listed = f"{noun} {', '.join(names[:_NAMES_SHOWN])}"
    return f"{listed} and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else listed
