"""Bringing what an earlier release saved up to today's format. The releases saved versions 1 and 4."""

import jax
import numpy as np

from jaxproj.formats.saved.archive import Fields
from jaxproj.model.stock import FROM_WEIGHT

# For each version of the format, the fields that it added, with the values that they have in older files.
_ADDED_FIELDS: dict[int, dict[str, Fields]] = {
    4: {
        "Cap": {"unit": "weight"},
        "Catch": {"unit": "weight"},
        "CheckResult": {"benchmarks": None},
        "Equilibrium": {"apical_f": None, "retained": None, "counted": None},
        "FittedMember": {"free": None},
        "FixedCatch": {"unit": "weight"},
        "Level": {"too_few": False},
        "ObservationError": {"rho": None, "on": "f"},
        "RecruitmentFit": {"last_year": None},
        "Replay": {"tolerances": {}},
        "SpmPoints": {"profile": None},
        "SpmResult": {"status_rule": "2005"},
        "StatusResult": {"recent_years": None, "members_by_area": None, "by_area": None},
        "Stock": {
            "last_age": None,
            "retained_share": None,
            "catch_equation": "baranov",
            "max_harvest_rate": None,
            "moves": "after",
            "past_season_ssb": None,
            "areas": None,
            "natural_spawn_time": None,
            "changes": (),
        },
        "StockRecruit": {"last_bias": None, "last_year": None, "centred": True},
        "StrategyResult": {"risk_years": None},
        "TunedRule": {"target": None, "remarks": ()},
    },
    5: {
        "ImplementationError": {"source": None},
        "IndexTrend": {"source": None},
        "ObservationError": {"source": None},
        "References": {"derived": (), "rescale_to": None, "msy_spr": None},
        "Setup": {"usual_steepness": False},
        "Stock": {"maturity_in_weight": False, "follows_weight": {}, "defaulted": ()},
        "StockFile": {"declaration": None},
    },
}


def migrated(name: str, fields: Fields, version: int) -> Fields:
    """The fields of a stored object, as the present format has them."""
    for later, added in _ADDED_FIELDS.items():
        if later > version:
            fields = added.get(name, {}) | fields
    if version < 5 and name == "Stock":
        fields = {f"given_{field}" if field in FROM_WEIGHT else field: value for field, value in fields.items()}
    if version < 5 and name == "StockRecruit" and not any(map(np.any, jax.tree.leaves(fields["last_residual"]))):
        fields = fields | {"last_residual": None}  # 0 stood for none
    return fields
