"""FLR's FLStock objects."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj import limits
from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT
from jaxproj.errors import warn
from jaxproj.files.r_data import RValue
from jaxproj.formats.ices.aligning import AtAge, none_if_too_young, run_of
from jaxproj.formats.ices.estimates import Estimates, last_year_of

Quant = Float[np.ndarray, "year iteration unit age"]

_AXES = ("age", "year", "unit", "season", "area", "iter")
_BIOLOGY = {
    "m": "natural_mortality",
    "mat": "maturity",
    "stock.wt": "weight",
    "catch.wt": "catch_weight",
    "landings.wt": LANDINGS_WEIGHT,
    "harvest.spwn": "spawn_time",
    "m.spwn": "natural_spawn_time",
}
_THOUSANDS, _TONNES = ("thousands", "1000", "10^3", "1e3"), ("t", "tonnes", "tons")


def read_stock(stock: RValue, name: str, fits: Sequence[RValue]) -> list[Estimates]:
    """Each iteration of a stock. If it has no numbers, they and F come from the one FLSAM object among `fits`."""
    result = stock
    if np.isnan(stock.attribute("stock.n").numbers()).all() and fits:
        if len(fits) > 1:
            raise stock.error(f"has no numbers, which could be those of {' or '.join(fit.name for fit in fits)}")
        result = fits[0]
    if (kind := _units(result, "harvest")) in ("hr", "hrate"):
        raise stock.error(f"its harvest is a harvest rate ({kind}) and not an F, so it has no F at age to project")
    estimated = _quant(result.attribute("stock.n"))
    years, ages, groups = estimated.years or range(0), estimated.ages, result.attribute("stock.n").labels()[2]

    def table(slot: str, source: RValue = stock) -> Quant:
        values = _quant(source.attribute(slot)).on(years, ages)
        if values.shape[2] not in (1, len(groups)):
            raise source.attribute(slot).error(f"has {values.shape[2]} units, where stock.n has {len(groups)}")
        return np.broadcast_to(values, (*values.shape[:2], len(groups), len(ages)))

    tables = {"numbers": table("stock.n", result), "f": none_if_too_young(table("harvest", result))}
    tables |= {_BIOLOGY[slot]: table(slot) for slot in _BIOLOGY}
    tables |= _catches(tables, *map(table, ("catch.n", "landings.n", "discards.n", "discards.wt")))
    count = max(values.shape[1] for values in tables.values())
    if any(values.shape[1] not in (1, count) for values in tables.values()):
        raise stock.error("its slots differ in their number of iterations")
    limits.check_size(f"{stock.path}: iterations", count, limits.MEMBERS)

    totals = _total_catch(stock.attribute("catch"), years)
    bounds = dict(
        zip(
            stock.attribute("range").attribute("names").strings(),
            stock.attribute("range").numbers().ravel(),
            strict=False,
        )
    )
    fbar = [bounds.get(end, np.nan) for end in ("minfbar", "maxfbar")]
    members = []
    for iteration in range(count):
        own = {key: values[:, min(iteration, values.shape[1] - 1)] for key, values in tables.items()}
        total, caught = totals[:, min(iteration, totals.shape[1] - 1)], own.pop("catch_numbers")
        members.append(
            Estimates(
                name=name if count == 1 else f"{name} {iteration + 1}",
                path=stock.path,
                format="FLStock",
                years=years,
                ages=ages,
                numbers=own.pop("numbers"),
                f=own.pop("f"),
                biology=own,
                groups=tuple(groups) if len(groups) > 1 else ("all",),
                fbar_ages=(int(fbar[0]), int(fbar[1])) if np.isfinite(fbar).all() else None,
                has_plus_group=True if np.isfinite(bounds.get("plusgroup", np.nan)) else None,
                catch_numbers=caught,
                last_catch_year=last_year_of(years, total if (total > 0).any() else np.nansum(caught, axis=(1, 2))),
                printed=pd.DataFrame({"dead_catch": total}, years),
            )
        )
    units = _checked_units(stock, members[0])
    return [dataclasses.replace(member, units=units) for member in members]


def _quant(quant: RValue) -> AtAge:
    values, labels = _with_all_axes(quant)
    if (kind := quant.attribute("dimnames").attribute("names").strings()[:1]) not in (["age"], ["quant"], []):
        raise quant.error(f"is by {kind[0]}, and not by age")
    ages, years = (run_of(labels[axis], f"{_AXES[axis]}s", quant.path, quant.name) for axis in (0, 1))
    return AtAge(values.transpose(1, 3, 2, 0), years, ages, quant.path, quant.name)


def _with_all_axes(quant: RValue) -> tuple[Float[np.ndarray, "age year unit iteration"], list[list[str]]]:
    values, labels = quant.numbers(), quant.labels()
    if values.ndim != len(_AXES) or tuple(map(len, labels)) != values.shape or not values.size:
        raise quant.error(f"expected an FLQuant, with the axes {', '.join(_AXES)}")
    for axis in ("season", "area"):
        if (size := values.shape[_AXES.index(axis)]) > 1:
            raise quant.error(f"has {size} {axis}s, which cannot be read; combine them in R, with simplify")
    return values[:, :, :, 0, 0], labels


def _total_catch(quant: RValue, years: range) -> Float[np.ndarray, "year iteration"]:
    values, labels = _with_all_axes(quant)
    own_years = run_of(labels[1], "years", quant.path, quant.name)
    return pd.DataFrame(values.sum(axis=(0, 2)), own_years).reindex(years).to_numpy()


def _catches(tables: dict[str, Quant], caught: Quant, landed: Quant, discarded: Quant, discard_weight: Quant) -> dict:
    """The numbers caught, their weight and the share landed. A stock may give only its landings and discards."""
    discarded = np.nan_to_num(discarded)
    caught = np.where(np.isnan(caught), landed + discarded, caught)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(caught > 0, np.minimum(landed / caught, 1.0), np.nan)  # rounding can put it above 1
    mixed = np.where(share < 1, share * tables[LANDINGS_WEIGHT] + (1 - share) * discard_weight, tables[LANDINGS_WEIGHT])
    weight = np.where(np.isnan(tables["catch_weight"]), mixed, tables["catch_weight"])
    return {"catch_numbers": caught, LANDED_SHARE: share, "catch_weight": weight}


def _units(stock: RValue, slot: str) -> str:
    return "".join(stock.attribute(slot).attribute("units").strings()).casefold()


def _checked_units(stock: RValue, member: Estimates) -> dict[str, str]:
    """Labels are often wrong, so they count only if numbers times weights give the total catch."""
    assert member.catch_numbers is not None
    products = np.nansum(member.catch_numbers * member.biology["catch_weight"], axis=(1, 2))
    totals = member.printed["dead_catch"].to_numpy()
    if not (both := (products > 0) & (totals > 0)).any():
        return {}
    ratio = float(np.median(products[both] / totals[both]))
    if not 0.01 < ratio < 100:
        problem = f"catch.n times catch.wt is {ratio:.3g} times its catch"
        warn(f"{problem}; all results are in the unit of numbers times weights", file=stock.path, field=stock.name)
    if 0.5 < ratio < 2 and _units(stock, "stock.n") in _THOUSANDS and _units(stock, "catch") in _TONNES:
        return {"ssb": "t", "biomass": "t", "catch": "t", "recruits": "thousands"}
    return {}
