"""Reference points by the names that users write, and their tables."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxproj.analysis import reference
from jaxproj.analysis.point_search import FOLLOW_YIELD
from jaxproj.errors import InputError
from jaxproj.files.numbers import parse_number
from jaxproj.model.members import Ensemble, plain, structure
from jaxproj.model.recruitment.curves import Curve
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Numbers, on_host, ratio, with_fields
from jaxproj.numerics.roots import Status
from jaxproj.numerics.statistics import quantiles

PER_RECRUIT = ("F0", "F40%", "F35%", "F30%", "F20%", "F0.1", "Fmax")
ON_A_CURVE = ("Fmsy", "FB40%", "FB20%", "Fcrash")
_NAMED = {
    "f0": ("spr", 1.0),
    "f0.1": ("f01", 0.1),
    "f01": ("f01", 0.1),
    "fmax": ("fmax", 0.0),
    "fmsy": ("msy", 0.0),
    "fcrash": ("crash", 0.0),
}
_PATTERNS = {"spr": r"f(?:spr)?([\d.]+)%?", "depletion": r"fb([\d.]+)%?", "ssb": r"fssb=(.+)"}
_ROUNDING = 1e-5  # a quantity that varies by less is the one that the point fixes
_QUANTITIES = ("f", "catch", "biomass", "ssb", "spr")


def parse_point(name: str) -> tuple[str, float]:
    """The kind and target of `F40%`, `FB40%`, `FSSB=1200`, `F0`, `F0.1`, `Fmax`, `Fmsy` or `Fcrash`."""
    text = re.sub(r"[_\s]", "", name.casefold())
    if text in _NAMED:
        return _NAMED[text]
    for kind, pattern in _PATTERNS.items():
        if (match := re.fullmatch(pattern, text)) and (value := parse_number(match[1]) or 0) > 0:
            if kind == "ssb":
                return kind, value
            if 1 <= value <= 100:
                return kind, value / 100
    raise InputError(
        f"unknown reference point {name!r}; expected F0, F0.1, Fmax, Fmsy, Fcrash, an SPR such as F40%, "
        "a share of unfished SSB such as FB40%, or an SSB such as FSSB=1200"
    )


def follow_yield(names: Sequence[str] | None) -> bool:
    """Whether what counts as yield matters to any of these points, or to the usual ones."""
    return any(parse_point(name)[0] in FOLLOW_YIELD for name in names or PER_RECRUIT)


def points_table(
    stock: Stock | Ensemble,
    names: Sequence[str],
    recruits: reference.Recruits,
    *,
    rescale_to: Numbers | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each point; for an ensemble, the weighted mean. One that does not exist has a `note`, and no values.

    The `options` are those of the points in `jaxproj.reference`. With `rescale_to`, a point's F is found on the curve,
    and its biomass and catch are at those recruits.
    """
    wanted, rows = [parse_point(name) for name in names], []
    points = reference.solve_points(stock, wanted, recruits, **options)
    further = _extra_quantities(stock)
    if options.get("yield_fleets") or options.get("unit") == "numbers":
        further += ("counted",)
    for name, (kind, target), point in zip(names, wanted, points, strict=True):
        if (kind, target) == _NAMED["f0"] and _holds_f(options):  # F0 has no fishing by the fleets of fixed F either
            point = reference.equilibrium(stock, 0.0, recruits)
        if rescale_to is not None:
            point = _rescaled(on_host(point), np.asarray(plain(rescale_to)))
        status = np.asarray(point.status)
        if status.any():
            why = "its solver did not converge" if status.max() == Status.NOT_CONVERGED else reference.why_missing(kind)
            if status.max() == Status.AT_UPPER_BOUND and structure(stock).catch_equation == "pope":
                why += " within the highest harvest rate"
            whose = f" in {np.count_nonzero(status)} of {status.size} members" if status.ndim else ""
            rows.append({"point": name, "note": f"not found{whose}: {why}"})
        else:
            rows.append({"point": name, "note": ""} | _columns(stock, point, _QUANTITIES + further))
    return pd.DataFrame(rows, columns=["point", *_QUANTITIES, "note", *further]).rename(columns={"counted": "yield"})


def intervals_table(
    stock: Ensemble,
    names: Sequence[str],
    recruits: reference.Recruits,
    *,
    rescale_to: Numbers | None = None,
    **options: Any,
) -> pd.DataFrame:
    """By `point` and `quantity`, its spread over the members that have the point, and the `share` of those."""
    points = reference.solve_points(stock, [parse_point(name) for name in names], recruits, **options)
    rows, weights = [], np.asarray(stock.weights, float)
    for name, point in zip(names, on_host(points), strict=True):
        point = point if rescale_to is None else _rescaled(point, np.asarray(plain(rescale_to)))
        if not (found := np.asarray(point.status) == 0).any():
            continue
        for quantity in (*_QUANTITIES, "apical_f"):
            values = np.asarray(getattr(point, quantity), float)[found]
            sd = float(np.sqrt(np.cov(values, aweights=weights[found], ddof=0)))
            if sd > _ROUNDING * values.max():
                levels = quantiles(values, (0.05, 0.5, 0.95), weights[found])
                rows.append((name, quantity, *levels, sd, weights[found].sum() / weights.sum()))
    return pd.DataFrame(rows, columns=pd.Index(["point", "quantity", "q05", "q50", "q95", "sd", "share"]))


def curves_table(
    stock: Stock | Ensemble, points: pd.DataFrame, recruits: reference.Recruits, **fishing: Any
) -> pd.DataFrame:
    """Equilibria from no fishing to beyond the points found, with the values per recruit."""
    point_f = points["f"].to_numpy(float)[points["f"] > 0]
    f = np.linspace(0, min(1.25 * point_f.max(), 5 * np.median(point_f)) if point_f.size else 1.0, 101)
    equilibria = reference.equilibria(stock, f, recruits, **fishing)
    per_recruit = reference.equilibria(stock, f, 1.0, **fishing)
    columns = _columns(stock, equilibria, (*_QUANTITIES, "recruits"))
    columns |= {"yield_per_recruit": _mean(stock, per_recruit.catch), "ssb_per_recruit": _mean(stock, per_recruit.ssb)}
    is_possible = np.asarray(equilibria.status).reshape(-1, f.size).max(axis=0) == 0  # within any highest harvest rate
    return pd.DataFrame(columns | _columns(stock, equilibria, _extra_quantities(stock))).loc[is_possible]


def with_percent_of_unfished(
    points: pd.DataFrame, stock: Stock | Ensemble, recruits: reference.Recruits, curves: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The points, with their biomass and SSB as percentages of those with no fishing by any fleet."""
    names = "biomass", "ssb"
    if curves is not None and len(curves) and curves["apical_f"].iloc[0] == 0:
        unfished = curves.iloc[0]
    else:
        unfished = _columns(stock, reference.equilibrium(stock, 0.0, recruits), names)
    percentages = {name: 100 * points[name].astype(float) / (unfished[name] or np.nan) for name in names}
    return points.assign(**{f"{name}_percent_of_unfished": values for name, values in percentages.items()})


def with_rows(points: pd.DataFrame, others: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The points of some `names`, taken from `others` where that has them."""
    table = pd.concat([others, points]).drop_duplicates("point").set_index("point")
    return table.loc[list(names)].reset_index().reindex(columns=points.columns)


def at_msy(names: Sequence[str]) -> list[str]:
    """The `names` that stand for MSY."""
    return [name for name in names if parse_point(name)[0] == "msy"]


def default_points(recruits: reference.Recruits) -> tuple[str, ...]:
    """The usual points, with those of a stock-recruit curve if there is one."""
    return PER_RECRUIT + ON_A_CURVE if isinstance(plain(recruits), Curve) else PER_RECRUIT


def _holds_f(options: Mapping[str, Any]) -> bool:
    """Whether some fishing goes on at F = 0."""
    spread = plain(options.get("spread"))
    return bool(options.get("fixed_fleets")) or (spread is not None and spread.held is not None)


def _rescaled(point: reference.Equilibrium, recruits: Numbers) -> reference.Equilibrium:
    by = ratio(np.asarray(recruits), np.asarray(point.recruits))
    amounts = ("recruits", "catch", "biomass", "ssb", "retained", "counted")
    return with_fields(point, **{name: by * getattr(point, name) for name in amounts})


def _extra_quantities(stock: Stock | Ensemble) -> tuple[str, ...]:
    quantities = ("apical_f", "exploitation_rate")
    if structure(stock).retained_share is not None:
        quantities += ("retained", "discards")
    return quantities


def _columns(stock: Stock | Ensemble, point: reference.Equilibrium, names: Sequence[str]) -> dict[str, Any]:
    point = on_host(point)
    return {name: _mean(stock, getattr(point, name)) for name in names}


def _mean(stock: Stock | Ensemble, values: Any) -> Any:
    values = np.asarray(values, dtype=float)
    return np.average(values, axis=0, weights=np.asarray(stock.weights)) if isinstance(stock, Ensemble) else values[()]
