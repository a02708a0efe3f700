"""Saving results and loading them again.

The stored name of a class, and the names of its fields, are part of the file format. Changing one needs a
new `archive.VERSION` and a migration here; the files in `tests/data/saved` keep that honest.
"""

import importlib
from typing import Any

import jax
import numpy as np

from jaxproj.errors import InputError, Source
from jaxproj.io.archive import Fields, read_archive, write_archive
from jaxproj.model.stock import FROM_WEIGHT
from jaxproj.runtime.progress import as_job

_CLASSES = {
    "analysis.events": "Above AllOf AnyOf Below Green Limit NoneOf",
    "analysis.pooling": "Pooling",
    "analysis.profiles": "Profile",
    "analysis.reference": "Equilibrium",
    "analysis.references": "References",
    "analysis.risk": "Probability",
    "analysis.risk_levels": "Level",
    "analysis.sensitivity": "Sensitivity StandardError",
    "analysis.tuning": "TunedRule",
    "analysis.unfished": "RecentSsb Unfished",
    "fit.recruitment": "RecruitmentFit",
    "fit.tac": "TacFit",
    "io.replay": "Replay",
    "io.spm.control": "Setup SpmInput",
    "io.spm.declarations": "Declaration",
    "io.spm.stock_file": "StockFile",
    "io.tac": "TacHistory",
    "model.biology.change": "BiologyCells=Cells",
    "model.biology.links": "BiologyCopy=Copy BiologyExtra=Extra Discards PeakAtOne",
    "model.biology.noise": "BiologyDraws=Draws BiologyNoise=Noise",
    "model.biology.paths": "BiologyPath=Path BiologyScale=Scale",
    "model.harvest.catches": "Catch CatchLimits FixedCatches SeasonalCatches Shares",
    "model.harvest.combinations": "Chain Schedule",
    "model.harvest.cycle": "Cycle",
    "model.harvest.levels": "ConstantF FortyTen Sloped",
    "model.harvest.patterns": "AddedF FixedF Multiplier Pattern",
    "model.harvest.totals": "Buffer Cap ChangeLimit FixedCatch",
    "model.harvest.trend": "IndexTrend",
    "model.harvest.uncertainty": "ImplementationError ObservationError",
    "model.members": "ByMember Ensemble",
    "model.parameters": "Yearly",
    "model.recruitment.combinations": "Covariate Extinction Given HockeyStickCut PerSpawner TwoPools "
    "RecruitmentSchedule=Schedule",
    "model.recruitment.curves": "BevertonHolt HockeyStick Ricker",
    "model.recruitment.history": "Constant Empirical InverseGaussian Resample TruncatedNormal",
    "model.recruitment.mixing": "Mixture",
    "model.recruitment.power_curves": "RickerPower Shepherd SurvivalBased",
    "model.recruitment.stock_recruit": "StockRecruit",
    "model.result": "Projection",
    "model.stock": "Stock",
    "model.tac": "TacModel",
    "numerics.optimise": "Optimum",
    "numerics.roots": "Root",
    "provenance": "Provenance",
    "workflows.agepro.run": "AgeproResult",
    "workflows.check": "CheckResult",
    "workflows.recruitment_fit": "FittedMember RecruitmentFitResult",
    "workflows.reference_points": "ReferencePointsResult",
    "workflows.scenario.result": "ScenarioResult",
    "workflows.spm.batch": "SpmBatch",
    "workflows.spm.comparison": "SpmComparison",
    "workflows.spm.generators": "SpmRecruitment=Recruits",
    "workflows.spm.points": "SpmPoints=Points",
    "workflows.spm.result": "SpmResult SpmStock=StockResult",
    "workflows.spm.simulate": "SpmSummary=Summary",
    "workflows.status": "StatusResult",
    "workflows.strategy": "StrategyResult",
    "workflows.tac_fit": "TacFitResult",
}
# Each stored name, and the module and name of its class. An entry written `a=b` stores class b as a.
HOMES = {
    entry.partition("=")[0]: (f"jaxproj.{module}", entry.rpartition("=")[2])
    for module, entries in _CLASSES.items()
    for entry in entries.split()
}
# For each version of the format, the fields that it added, with the values that they have in older files.
_ADDED_FIELDS = {
    2: {"Stock": {"last_age": None}} | {name: {"unit": "weight"} for name in ("Cap", "Catch", "FixedCatch")},
    3: {
        "Level": {"too_few": False},
        "ObservationError": {"rho": None, "on": "f"},
        "RecruitmentFit": {"last_year": None},
        "StockRecruit": {"last_bias": None, "last_year": None},
        "TunedRule": {"target": None, "remarks": ()},
    },
    4: {
        "CheckResult": {"benchmarks": None},
        "FittedMember": {"free": None},
        "References": {"pooling": None, "biology": None},
        "Replay": {"tolerances": {}},
        "StockRecruit": {"centred": True},
        "Unfished": {"history": None},
        "Equilibrium": {"apical_f": None, "retained": None, "counted": None},
        "StatusResult": {"recent_years": None, "members_by_area": None, "by_area": None},
        "StrategyResult": {"risk_years": None},
        "Stock": {"retained_share": None, "catch_equation": "baranov", "max_harvest_rate": None}
        | {"moves": "after", "past_season_ssb": None, "areas": None, "natural_spawn_time": None, "changes": ()},
        "SpmPoints": {"profile": None},
        "SpmResult": {"status_rule": "2005"},
    },
    5: {
        "References": {"derived": (), "rescale_to": None, "msy_spr": None},
        "Setup": {"usual_steepness": False},
        "Stock": {"maturity_in_weight": False, "follows_weight": {}, "defaulted": ()},
        **{name: {"source": None} for name in ("ImplementationError", "IndexTrend", "ObservationError")},
        "StockFile": {"declaration": None},
    },
}


@as_job("saving")
def save(result: Any, path: Source) -> None:
    """Save a result, a stock or a built-in rule, or a list or dict of them, in one file that `load` reads.

    Every later version of jaxproj can read it. It holds no pickle and no code, so a rule of your own
    cannot go in it. An earlier saved result at `path` is replaced; any other file there is not.
    """
    names = {home: name for name, home in HOMES.items()}

    def name_of(kind: type) -> str:
        if (home := (kind.__module__, kind.__name__)) not in names:
            raise InputError(f"a {kind.__name__} cannot be saved; save the arrays or tables that it holds instead")
        return names[home]

    write_archive(path, result, name_of)


@as_job("loading")
def load(path: Source, *, max_bytes: int | None = None) -> Any:
    """Load what `save` stored.

    Args:
        max_bytes: The most memory that it may take. Default: 500 MB, or 100 times the file's size if that is more.
    """

    def class_of(name: str) -> type:
        module, attribute = HOMES[name]
        return getattr(importlib.import_module(module), attribute)

    return read_archive(path, class_of, _migrated, max_bytes)


def _migrated(name: str, fields: Fields, version: int) -> Fields:
    """The fields of a stored object, as the present format has them."""
    for later, added in _ADDED_FIELDS.items():
        if later > version:
            fields = added.get(name, {}) | fields
    if version < 5 and name == "Stock":
        fields = {f"given_{field}" if field in FROM_WEIGHT else field: value for field, value in fields.items()}
    if version < 5 and name == "StockRecruit" and not any(map(np.any, jax.tree.leaves(fields["last_residual"]))):
        fields = fields | {"last_residual": None}  # 0 stood for none
    return fields
