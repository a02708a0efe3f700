"""The statistics of AGEPRO's report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.methods.agepro.simulate import Paths
from jaxproj.numerics.roots import Status, default_tolerance

QUANTITIES = ("recruits", "ssb", "biomass", "mean_biomass", "catch", "landings", "discards", "f")
PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_SUMMARISED = ("mean", "sd", "p05", "p50", "p95")
_TIE = 20  # in solver tolerances: a sum of the fleets' F that passes a threshold only by rounding is not above it


def projections_table(
    paths: Paths, quantities: Sequence[str], years: range, percentiles: Sequence[float]
) -> pd.DataFrame:
    """A row for each quantity and year."""
    shortfalls = (paths["status"] == Status.AT_UPPER_BOUND).sum(axis=0)
    tables = []
    for quantity in quantities:
        ranked = np.array(paths[quantity].T, float, order="C")
        ranked.sort()
        is_constant = ranked[:, 0] == ranked[:, -1]  # so that rounding does not give it a spread
        columns = {
            "quantity": quantity,
            "year": years,
            "mean": np.where(is_constant, ranked[:, 0], ranked.mean(axis=1)),
        }
        columns["sd"] = np.where(is_constant, 0.0, ranked.std(axis=1, ddof=min(ranked.shape[1] - 1, 1)))
        columns |= {f"p{percent:02g}": percentile(ranked, percent) for percent in percentiles}
        tables.append(pd.DataFrame(columns | {"shortfall": shortfalls}))
    return pd.concat(tables, ignore_index=True)


def percentile(ranked: Float[np.ndarray, "*row rank"], percent: float) -> Float[np.ndarray, "*row"]:
    """A percentile as in AGEPRO: the usual median, or else the floor(n p)-th smallest of n values, at least the first.

    >>> print([float(percentile(np.arange(1.0, 41), percent)) for percent in (1, 5, 50, 95)])
    [1.0, 2.0, 20.5, 38.0]
    """
    count = ranked.shape[-1]
    if percent == 50:
        return (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2
    return ranked[..., max(int(round(count * percent / 100, 6)), 1) - 1]


def thresholds_table(paths: Paths, thresholds: Mapping[str, float], years: range) -> pd.DataFrame:
    """The probability of being above each threshold in each year, and then in any year."""
    rows = []
    for quantity, threshold in thresholds.items():
        above = paths[quantity] > threshold * (1 + _TIE * default_tolerance())
        chances = [*above.mean(axis=0), above.any(axis=1).mean()]
        rows += [(quantity, threshold, *row) for row in zip([*years, None], chances, strict=True)]
    table = pd.DataFrame(rows, columns=["quantity", "threshold", "year", "probability_above"])
    return table.astype({"year": "Int64"})


def summary_table(projections: pd.DataFrame, thresholds: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    """The main figures of the other three tables, one to a row."""
    rows = [
        (row["year"], row["quantity"], statistic, row[statistic])
        for row in projections.to_dict("records")
        for statistic in _SUMMARISED
    ]
    for quantity, _, year, probability in thresholds.itertuples(index=False):
        rows.append((year, quantity, "prob_above_ever" if pd.isna(year) else "prob_above", probability))
    for row in answers.to_dict("records"):
        if row["quantity"] == "f":
            rows.append((row["year"], "f", "rebuild", row["value"]))
        else:
            rows.append((row["year"], "catch", f"pstar_{row['probability']:g}", row["value"]))
    return pd.DataFrame(rows, columns=["year", "quantity", "statistic", "value"]).astype({"year": "Int64"})
