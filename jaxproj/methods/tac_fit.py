"""The job behind `jaxproj fit-tac`."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.errors import InputError, Source, unknown, warn, warn_unused
from jaxproj.fit.tac import TacFit, tac_from_abc
from jaxproj.formats.tac import MILLION_TONNES, TacHistory, read_tac_history
from jaxproj.numerics.arrays import checked
from jaxproj.provenance import Provenance, recording
from jaxproj.runtime.progress import as_job

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(tac_from_abc).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
_PLAUSIBLE_ABC = (1.0, 10.0)  # the mean total ABC, as a multiple of the total TAC


@dataclass(frozen=True, kw_only=True, repr=False)
class TacFitResult:
    """A TAC model and the history it was fitted to, with ABC in million t. `jaxproj.write` saves it."""

    history: TacHistory
    fit: TacFit
    provenance: Provenance

    def summary(self) -> pd.DataFrame:
        """The columns `parameter, value`: the objective and its terms, then the model."""
        fit, groups = self.fit, self.history.groups
        rows = {"objective": fit.objective, **fit.terms, "converged": fit.converged}
        for group, abc in zip(groups, np.asarray(fit.model.largest_abc), strict=True):
            rows[f"largest_abc[{group}]"] = abc
        for (node, column), theta in np.ndenumerate(np.asarray(fit.model.theta)):
            rows[f"theta[{node}, {groups[column]}]"] = theta
        return pd.DataFrame({"parameter": list(rows), "value": [float(value) for value in rows.values()]})

    def shares(self) -> pd.DataFrame:
        """The columns `year, group, abc_million_t, tac_share, fitted_share`."""
        index = pd.MultiIndex.from_product([self.history.years, self.history.groups], names=["year", "group"])
        columns = {"abc_million_t": self.history.abc, "tac_share": self.fit.observed, "fitted_share": self.fit.fitted}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index).reset_index()

    def __repr__(self) -> str:
        return f"TacFitResult({self.fit!r})"

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.9g}".format, max_rows=16)


@as_job("fitting TACs")
def fit_tac(
    table: Source,
    *,
    years: tuple[int, int] | None = None,
    groups: Sequence[str] | None = None,
    area: str | None = None,
    abc_unit: str | None = None,
    **options: Any,
) -> TacFitResult:
    """Fit the TAC regression to a table of ABC and TAC, or to `fitabc.dat`.

    Args:
        years: The first and last year to use. Default: all.
        groups: The order of the TAC categories. Default: by number, or else by largest ABC, falling.
        area: The one to use, in a table with several.
        abc_unit: `"t"`, `"kt"` or `"million-t"`. Default: as the table says, or else the unit that brings
            the ABCs nearest to `total_tac`, with a warning unless that is million t.
        **options: Those of `tac_from_abc`. They take precedence over any in the file.
    """
    if unknown_options := options.keys() - _DEFAULTS.keys():
        raise InputError(unknown("option", min(unknown_options), _DEFAULTS))
    if abc_unit not in (None, *MILLION_TONNES):
        raise InputError(unknown("unit", abc_unit, MILLION_TONNES), field="abc_unit")
    with recording(years=years, area=area) as record:
        history = read_tac_history(table, years=years, groups=groups, area=area)
        settings: dict[str, Any] = _DEFAULTS | dict(history.settings) | options
        unit = _abc_unit(history, abc_unit, float(checked("total_tac", settings["total_tac"], positive=True)))
        record.settings |= settings | {"abc_unit": unit, "groups": list(history.groups)}
        _warn_of_unused_weights(options, settings, history, guesses_unit=not (abc_unit or history.unit))
        history = replace(history, abc=history.abc * MILLION_TONNES[unit], unit="million-t")
        return TacFitResult(history=history, fit=tac_from_abc(history.abc, history.tac, **settings), provenance=record)


def _warn_of_unused_weights(
    options: dict[str, Any], settings: dict[str, Any], history: TacHistory, *, guesses_unit: bool
) -> None:
    """Warn of options that belong to a term which the objective lacks."""
    defaults = _DEFAULTS | dict(history.settings)
    changed = {name for name, value in options.items() if not np.array_equal(value, defaults[name])}
    if np.array_equal(settings["abc_weight"], 0):
        warn_unused("abc_weight is 0", margin="margin" in changed)
        warn_unused("abc_weight is 0", total_tac="total_tac" in changed and not guesses_unit)
    if settings["segments"] == 1:
        warn_unused("one segment has no bend to smooth", node_smoothing="node_smoothing" in changed)
    if len(history.groups) == 2:
        warn_unused("two groups have no bend to smooth", group_smoothing="group_smoothing" in changed)


def _abc_unit(history: TacHistory, abc_unit: str | None, total_tac: float) -> str:
    """The unit that the user or the table states, or else the one that brings the ABCs nearest to the total TAC."""
    totals = {unit: history.abc.sum(axis=1).mean() * size for unit, size in MILLION_TONNES.items()}
    unit = abc_unit or history.unit
    if not unit:
        unit = min(totals, key=lambda unit: abs(math.log(totals[unit] / total_tac)))
        if unit != "million-t":
            warn(f"its unit is not stated, and was taken from its size to be {unit}", file=history.path, field="ABC")
    if not _PLAUSIBLE_ABC[0] <= totals[unit] / total_tac <= _PLAUSIBLE_ABC[1]:
        problem = f"the ABCs sum to {totals[unit]:.3g} million t a year, against a total TAC of {total_tac:g}"
        warn(f"{problem}; check the unit of ABC, and set the total TAC for this region", file=history.path, field="ABC")
    return unit
