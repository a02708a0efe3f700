"""The catches of one projection, as a rule for another."""

import numpy as np

from jaxproj.errors import InputError, unknown
from jaxproj.model.harvest.catches import Catch, FixedCatches
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.harvest.totals import FixedCatch
from jaxproj.model.members import Ensemble, structure
from jaxproj.model.result import Projection
from jaxproj.model.stock import Stock


def catches_of(run: Projection, stock: Stock | Ensemble, *, member: str | None = None) -> Rule:
    """The rule that takes each fleet's mean catch of each year of a projection, and holds the last from then on.

    Args:
        run: With several fleets, it must have saved `"catch_by_fleet"`.
        stock: The stock or ensemble that was projected.
        member: The name of the one member whose catches count. Default: the weighted mean of all.
    """
    fleets, names = structure(stock).fleets, list(getattr(stock, "names", None) or ())
    if len(fleets) > 1 and "catch_by_fleet" not in run.saved:
        raise InputError('has no catch by fleet; project with save="catch_by_fleet"', field="run")
    if member is not None and member not in names:
        raise InputError(unknown("member", member, names) if names else "the stock has no members", field="member")
    paths = np.asarray(run["catch_by_fleet"] if len(fleets) > 1 else run.catch[..., None], float)
    means = paths.mean(axis=-3)
    if run.weights is not None:
        means = np.average(means, axis=0, weights=run.weights) if member is None else means[names.index(member)]
    by_fleet = [dict(zip(run.years.tolist(), catches, strict=True)) for catches in means.T]
    if len(fleets) == 1:
        return FixedCatch(by_fleet[0])
    return FixedCatches(*(Catch(catches, fleets=[fleet]) for fleet, catches in zip(fleets, by_fleet, strict=True)))
