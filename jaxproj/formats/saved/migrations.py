"""Bringing what an earlier release saved up to today's format. The releases saved versions 1 and 4."""

import re

import jax
import numpy as np
import pandas as pd

from jaxproj.formats.saved.archive import Fields
from jaxproj.model.axes import FROM_WEIGHT
from jaxproj.model.measure_names import is_f_ratio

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
        "StatusResult": {"members_by_area": None, "by_area": None},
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
        "TunedRule": {"target": None, "remarks": ()},
    },
    5: {
        "Equilibrium": {"numbers": None},
        "FortyTen": {"on": "f"},
        "ImplementationError": {"source": None, "rho": None, "on": "catch", "unbiased": "mean"},
        "IndexTrend": {"source": None, "survey": None},
        "ObservationError": {"source": None, "unbiased": "mean"},
        "Projection": {"end": None},
        "References": {"derived": (), "rescale_to": None, "msy_spr": None, "rules": None, "last_year": None},
        "ReferencePointsResult": {"intervals": None, "ofl": None},
        "Sensitivity": {"sources": None},
        "Setup": {"usual_steepness": False},
        "Stock": {"maturity_in_weight": False, "follows_weight": {}, "defaulted": (), "fbar_ages": None},
        "StockFile": {"declaration": None},
        "StockRecruit": {"trim": None},
        "StrategyResult": {"groups": {}},
    },
}


def migrated(name: str, fields: Fields, version: int) -> tuple[str, Fields]:
    """The name and the fields of a stored object, as the present format has them."""
    if version < 5 and name == "Limit":
        ratio, threshold = fields["ratio"], np.asarray(fields["threshold"], float)
        crossing = {"years": None, "when": "once", "threshold": threshold, "quantity": ratio}
        return "Above" if is_f_ratio(ratio) else "Below", crossing
    for later, added in _ADDED_FIELDS.items():
        if later > version:
            fields = added.get(name, {}) | fields
    if version < 5 and name == "Stock":
        fields = {f"given_{field}" if field in FROM_WEIGHT else field: value for field, value in fields.items()}
    if version < 5 and name == "StockRecruit" and not any(map(np.any, jax.tree.leaves(fields["last_residual"]))):
        fields = fields | {"last_residual": None}  # 0 stood for none
    # Version 1 lacked these, and so does a result of it that was loaded and saved again in version 4.
    if name == "StatusResult" and fields.get("recent_years") is None:
        fields = fields | {"recent_years": _recent_years(fields)}
    if name == "StrategyResult" and fields.get("risk_years") is None:
        last_year = int(fields["matrix"]["year"].max())
        first, last = np.broadcast_to(fields["provenance"].settings.get("risk_years") or last_year, 2).tolist()
        fields = fields | {"risk_years": (first, last)}
    if name == "ScenarioResult":
        fields = fields | {"tables": {key: _with_probability(table) for key, table in fields["tables"].items()}}
    return name, fields


def _recent_years(status: Fields) -> dict[str, str]:
    """The years of a status's recent SB and SB_F=0, from each member's last year; and of F, from its assumptions."""
    members, by_year = status["members"], status["by_year"]
    last_years = by_year[by_year["year"] <= status["last_year"]].groupby("member")["year"].max()

    def spans(column: str, first: int, last: int) -> str:
        names = members.loc[(members["weight"] > 0) & members[column].notna(), "member"]
        return " or ".join(f"{year + first}-{year + last}" for year in sorted(set(last_years[names])))

    about_f = " ".join(sentence for sentence in status["assumptions"] if sentence.startswith("F = 1"))
    f_years = " or ".join(sorted(set(re.findall(r"\d+-\d+", about_f))))
    return {"SB": spans("sb_recent", -3, 0), "SB_F=0": spans("sb_f0", -10, -1), "F": f_years}


def _with_probability(table: pd.DataFrame) -> pd.DataFrame:
    """In version 1, every event was that of being below a level."""
    if "probability_below" not in table or "probability" in table:
        return table
    return table.assign(probability=table["probability_below"])
