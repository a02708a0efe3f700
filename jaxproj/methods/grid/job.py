"""What a status and a strategy are run from: a `Study` with one scenario, whose rule scales the fleets.

A call from Python or a command is put in the form of a scenario file's keys, so all three take one route.
"""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxproj.analysis.controls import FleetScalars
from jaxproj.analysis.references import References
from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.drawn import Draws
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.own_uncertainty import can_draw, describe_uncertainty, with_own_uncertainty
from jaxproj.errors import InputError, unknown, warn_unused
from jaxproj.formats.sources import read_members
from jaxproj.methods.grid.options import read_grid, settings
from jaxproj.methods.grid.remarks import Remarks
from jaxproj.model.measure_names import NEED_BIOLOGY, ratios_behind
from jaxproj.model.members import plain
from jaxproj.model.recruitment.curves import Curve
from jaxproj.numerics.arrays import checked, whole
from jaxproj.runtime.jobs import cached_property
from jaxproj.study import points, schema
from jaxproj.study.biology import describe_biology
from jaxproj.study.document import ScenarioDocument
from jaxproj.study.recruitment import BuiltRecruitment, RecentRecruits
from jaxproj.study.study import Study

_RECRUITMENT = ("recent", "curve", "resampled")
_OWN = "(grid)"
"""The name of the job's scenario, and of its recruitment unless that is one of the file's entries."""


class _Document(ScenarioDocument):
    """A file with the job's own entries added. No line holds those, so errors about them are left as they are."""

    def blame(self, error: InputError, *location: str | int) -> InputError:
        return error if _OWN in location else super().blame(error, *location)


def check_keys(document: ScenarioDocument, section: str) -> None:
    """Refuse a recruitment or a biology that the table `section` cannot have."""
    file, keys = document.keys, getattr(document.keys, section)
    if keys.recruitment not in (None, *_RECRUITMENT) and not keys.recruitment_entry(file.recruitment):
        choices = [*_RECRUITMENT, *(() if keys.deterministic else file.recruitment)]
        kind = "deterministic recruitment" if keys.deterministic else "recruitment"
        raise InputError(unknown(kind, keys.recruitment, dict.fromkeys(choices)), field="recruitment")
    if keys.deterministic and keys.recruitment == "resampled":
        raise InputError("resampled deviations cannot be deterministic", field="recruitment")
    for name in keys.biology_names:
        if name not in file.biology:
            raise InputError(unknown("name under [biology]:", name, file.biology), field="biology")
        if keys.deterministic and any(isinstance(change, schema.NoiseChange) for change in file.biology[name]):
            raise InputError(f"{name!r} has noise, and so cannot be deterministic", field="biology")
    if file.stock.f_average not in (None, "arithmetic"):
        raise document.error(f"[{section}] uses the arithmetic mean of F", "stock", "f_average")


class GridJob:
    """The table `[status]` or `[strategy]` of a `document`, on some `assessments`."""

    def __init__(self, document: ScenarioDocument, section: str, assessments: Assessments) -> None:
        self.document, self.file = document, document.keys
        self.keys: Any = getattr(self.file, section)
        self.entry: str | None = self.keys.recruitment_entry(self.file.recruitment)
        """The entry of `[recruitment]` that the job follows, if it follows one."""
        self.kind: str | None = None if self.entry else self.keys.recruitment or "recent"
        """Otherwise, its own kind of recruitment."""
        years = {"f_years": self.file.stock.f_years, "recruit_years": self.keys.recruit_years}
        self.grid = Grid(assessments, msy=self.keys.msy, **years)
        self.remarks = Remarks()

    @classmethod
    def of_arguments(cls, section: str, arguments: Mapping[str, Any]) -> Self:
        """The job for the arguments of `grid.status` or `grid.strategy`."""
        replicates, max_f, deterministic = arguments["replicates"], arguments["max_f"], arguments["deterministic"]
        table = schema.StatusKeys if section == "status" else schema.StrategyKeys
        keys = table.model_construct(**{name: arguments[name] for name in table.model_fields if name in arguments})
        top: dict[str, Any] = {
            "years": whole("years", arguments["years"], lower=0 if section == "status" else 1),
            "replicates": None if replicates is None else whole("replicates", replicates, lower=1),
            "seed": whole("seed", arguments["seed"], lower=0),
            "max_f": None if max_f is None else float(checked("max_f", max_f, positive=True)),
            "stock": schema.StockKeys.model_construct(
                source=[], f_years=arguments["f_years"], uncertainty=arguments["uncertainty"]
            ),
            section: keys,
        }
        document = ScenarioDocument(Path(), "", schema.ScenarioFile.model_construct(**top))
        check_keys(document, section)
        assessments = read_grid(arguments["source"], arguments["weights"], arguments["factors"], arguments["reading"])
        if arguments["uncertainty"]:
            assessments = members_of(with_own_uncertainty(assessments, top["replicates"], top["seed"]))
        job = cls(document, section, assessments)
        if deterministic and replicates is not None and not job.may_draw:
            raise InputError("a deterministic projection has one future for each member", field="replicates")
        if not job.is_projected:
            unused = {"recruitment": job.kind != "recent", "deterministic": deterministic, "max_f": max_f}
            warn_unused("no years are projected", **unused)
        if (deterministic or not job.is_projected) and not isinstance(assessments, Draws):
            warn_unused("nothing is random", seed=arguments["seed"])
        return job

    @classmethod
    def of_file(cls, study: Study, section: str) -> Self:
        """The job for a table of a scenario file, which has passed `check_keys`."""
        job = cls(study.document, section, read_members(study.source))
        if job.keys.recruitment is None and len(job.file.recruitment) > 1 and not job.keys.deterministic:
            choices = ", ".join(job.file.recruitment)
            study.document.warn(f"resamples recent recruits, as its recruitment names none of {choices}", section)
        return job

    @staticmethod
    def settings_in(study: Study, section: str) -> dict[str, Any]:
        """The keys that bear on a table of a scenario file, for its record."""
        file = study.keys
        shared = {"years": len(study.calendar), "f_years": file.stock.f_years, "max_f": file.max_f}
        return settings(shared | {"replicates": file.replicates, "seed": file.seed} | dict(getattr(file, section)))

    @property
    def is_projected(self) -> bool:
        return bool(self.file.years or self.file.last_year)

    @property
    def may_draw(self) -> bool:
        """Whether the replicates count draws from the assessments' own uncertainty. One is the point estimate."""
        source = self.grid.assessments
        return isinstance(source, Draws) or (self.file.stock.uncertainty and can_draw(source))

    @property
    def about_uncertainty(self) -> str:
        return describe_uncertainty(self.grid.assessments, self.study.random_parts if self.is_projected else [])

    @cached_property
    def study(self) -> Study:
        """The study of the projection, with its changes of biology. Only this needs the members to be alike."""
        file, keys, source = self.file, self.keys, self.grid.assessments
        chosen = {"msy": keys.msy, "rescale": keys.rescale, "recruit_years": keys.recruit_years}
        replaced = {
            "recruitment": file.recruitment if self.entry else {_OWN: self._own_recruitment()},
            "references": (file.references or schema.ReferenceKeys.model_construct()).model_copy(update=chosen),
            "scenarios": {_OWN: schema.ScenarioKeys.model_construct(recruitment=self._name, biology=keys.biology)},
        }
        document = _Document(self.document.path, self.document.text, file.model_copy(update=replaced))
        if len(source) == 1 and source.point_estimate is None:  # from which the file's thresholds take their levels
            source = dataclasses.replace(source, point_estimate=source.members[0])
        study = Study(document, source, self.grid.ensemble)
        study.cached(("grid", None), lambda: self.grid)
        return study.with_biology_of(_OWN)

    @property
    def _name(self) -> str:
        return self.entry or _OWN

    def _own_recruitment(self) -> schema.RecruitmentKeys:
        """The entry of `[recruitment]` that the job's kind stands for."""
        years, is_deterministic = self.keys.recruit_years, self.keys.deterministic
        if self.kind == "recent":
            return RecentRecruits.model_construct(type="mean" if is_deterministic else "resample", years=years)
        self.grid.check_curves(f"recruitment {self.kind!r}")
        if self.kind == "resampled":
            return schema.CurveRecruits.model_construct(type="curve", deviations="resampled", years=years)
        deviations = "none" if is_deterministic else "lognormal"
        return schema.CurveRecruits.model_construct(type="curve", deviations=deviations)

    @property
    def recruitment(self) -> BuiltRecruitment:
        return self.study.recruitment(self._name)

    @property
    def has_curve(self) -> bool:
        """Whether every member is projected with a curve for its MSY: the assessment's, or one that the file gives."""
        return self.has_own_curve or all(member.curve is not None for member in self.grid.members)

    @property
    def has_own_curve(self) -> bool:
        """Whether the file's entry of `[recruitment]` gives the references a curve other than the assessment's."""
        if self.entry is None or not points.follows_scenario_recruits(self.study, self.entry):
            return False
        return isinstance(plain(self.recruitment.equilibrium), Curve)

    def references(self, measures: Collection[str]) -> References:
        """The references of some measures. The projection solves them on the fishing of each option."""
        return points.unsolved_references(self.study, self._name, measures)

    @cached_property
    def levers(self) -> Levers:
        return Levers(self.grid.fleets, self.keys.catch, self.keys.effort, self.keys.base_catch)

    @cached_property
    def control(self) -> FleetScalars:
        """Makes the rule for a row of scalars."""
        for member in self.grid.members:
            if not member.knows_recent_f:
                self.remarks.add(member, "No recent F, so an effort of 1 is F = 1 on the source's selectivity")
        return self.grid.control(self.levers, self.file.max_f)

    @property
    def options(self) -> dict[str, Any]:
        """The options of the simulation. If nothing is random, each member has one future."""
        return self.study.options if self.study.is_random else self.study.options | {"replicates": 1}

    def warn_of_unused_keys(self, ratios: Collection[str]) -> None:
        """Warn of each key that the others leave with nothing to do, in a job that reports these `ratios`."""
        keys, is_fitted = self.keys, self.keys.msy == "fitted"
        uses_sb0 = "sb_sb0" in ratios or "sb_sbmsy" in ratios
        projects_past_recruits = self.is_projected and self.kind in ("recent", "resampled")
        if not uses_sb0:
            warn_unused("no limit is on SB/SB0 or SB/SB_MSY", rescale=keys.rescale)
        if not (projects_past_recruits or (keys.rescale and uses_sb0)):
            because = "neither a projection nor a rescaled ratio uses recent recruits"
            warn_unused(because, recruit_years=keys.recruit_years)
        if not any(member.assessment._reported_msy for member in self.grid.members):
            warn_unused("only MULTIFAN-CL reports an MSY other than the fitted one", msy=is_fitted)
        elif not uses_sb0 and "f_fmsy" not in ratios:
            warn_unused("no limit is on SB/SB0, SB/SB_MSY or F/F_MSY", msy=is_fitted)

    def assumptions(self, ratios: Collection[str]) -> list[str]:
        """The sentences on what some `ratios` are taken against, and on what F = 1 is."""
        sentences = self.grid.describe_msy()
        if self.keys.rescale:
            sentences.append("SB0 and SB_MSY are rescaled: recent mean recruits times SB per recruit at 0 and F_MSY.")
        for member in self.grid.members:
            sentences.append(member.about_f)
            if "sb_sbf0" in ratios_behind(ratios) and member.about_unfished:
                sentences.append(member.about_unfished)
        return list(dict.fromkeys(sentences))

    def future_assumptions(self, ratios: Collection[str]) -> list[str]:
        """The sentences on a projection's recruits, biology and catches."""
        study, control, weights = self.study, self.control, self.grid.weights
        sentences = [f"Future recruits are {self.recruitment.description}."]
        if study.is_random:
            sentences.append(f"Each member has {self.options['replicates']:,} random future(s).")
        in_future = describe_biology(study, _OWN)
        if set(ratios) & set(NEED_BIOLOGY) and self.has_own_curve:
            in_future.append(points.describe_curve(study, _OWN))
        sentences += [f"In the projection, {clause}" for clause in in_future]
        for fleet, catch in control.base_catch.items():
            mean = np.average(plain(catch), weights=weights)
            sentences.append(f"A catch scalar of 1 for {fleet} is {mean:,.6g} a year.")
        if (seasonal := control.seasonal) is not None:
            for fleet, catches, unit in zip(seasonal.fleets, seasonal.catches, seasonal.units, strict=True):
                mean = np.average(np.asarray(plain(catches)).sum(axis=-1), weights=weights)
                amount = f"{mean:,.0f} {'fish' if unit == 'numbers' else 't'} a year"
                sentences.append(f"A catch scalar of 1 for {fleet} is {amount}, each season's as in the base period.")
        return [*sentences, "Effort multiplies a fleet's F at every age."]
