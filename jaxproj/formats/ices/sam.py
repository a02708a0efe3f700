"""Fits of the state-space model SAM, from R's `stockassessment` package."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxproj.assessment.past_biology import LANDED_SHARE, LANDINGS_WEIGHT
from jaxproj.assessment.uncertainty import directions_of
from jaxproj.errors import warn
from jaxproj.files.r_data import RValue
from jaxproj.formats.ices.aligning import AtAge, run_of
from jaxproj.formats.ices.estimates import Estimates, LastYear
from jaxproj.numerics.arrays import ratio

ByFleet = Float[np.ndarray, "year fleet age"]

_DATA = {
    "natural_mortality": "natMor",
    "maturity": "propMat",
    "weight": "stockMeanWeight",
    "catch_weight": "catchMeanWeight",
    LANDINGS_WEIGHT: "landMeanWeight",
    LANDED_SHARE: "landFrac",
    "spawn_time": "propF",
    "natural_spawn_time": "propM",
}
# The tables that a fit can estimate in place of the data: the setting that says so, and the estimates.
_MODELLED = {
    "natural_mortality": ("mortalityModel", "logNM"),
    "maturity": ("matureModel", "logitMO"),
    "weight": ("stockWeightModel", "logSW"),
    "catch_weight": ("catchWeightModel", "logCW"),
}
_CATCH_AT_AGE, _SUM_OF_FLEETS = 0, 7  # types of fleet
_TOLERANCE = 1e-5


def read_fit(fit: RValue, name: str) -> Estimates:
    """The fit's catch fleets are pooled into one."""
    data, settings = fit["data"], fit["conf"]
    years = run_of(data["years"].numbers().ravel().tolist(), "years", fit.path, data["years"].name)
    first_age, last_age = (_integers(settings[end], 1)[0] for end in ("minAge", "maxAge"))
    ages = range(first_age, last_age + 1)
    log_numbers, log_f = fit["pl"]["logN"].numbers(), fit["pl"]["logF"].numbers()
    if log_numbers.shape != (len(ages), len(years)) or log_f.shape[1:] != (len(years),) or not ages:
        raise fit["pl"].error(f"expected logN and logF for {len(ages)} ages and {len(years)} years")
    if fit["pl"]["logitFseason"] and fit["pl"]["logitFseason"].numbers().size:
        raise fit.error("has seasons, which cannot be read")
    states = _states_of_f(fit, len(ages), len(log_f))
    with np.errstate(over="ignore"):
        numbers, by_fleet = np.exp(log_numbers.T), np.where(states >= 0, np.exp(log_f.T[:, states]), 0.0)

    tables = {key: _table(fit, key, years, ages, len(states)) for key in _DATA}
    landed = by_fleet * np.nan_to_num(tables[LANDED_SHARE], nan=1.0)
    biology = {key: _pooled(table, landed if key == LANDINGS_WEIGHT else by_fleet) for key, table in tables.items()}
    printed = {"ssb": _reported(fit, "logssb", "value"), "dead_catch": _reported(fit, "logCatch", "value")}
    fbar = _integers(settings["fbarRange"], 2)
    return Estimates(
        name=name,
        path=fit.path,
        format="SAM",
        years=years,
        ages=ages,
        numbers=numbers[:, None],
        f=by_fleet.sum(axis=1, keepdims=True),
        biology=biology,
        fbar_ages=(fbar[0], fbar[1]),
        has_plus_group=bool(settings["maxAgePlusGroup"].numbers().ravel()[:1].all()),
        last_catch_year=_last_catch_year(fit),
        printed=pd.DataFrame(
            {key: pd.Series(dict(zip(years, np.exp(logs), strict=False))) for key, logs in printed.items()}, dtype=float
        ),
        tolerance=_TOLERANCE,
        last_year=_last_year(fit, states, by_fleet[-1], len(log_f)),
    )


def _integers(value: RValue, count: int) -> list[int]:
    numbers = value.numbers().ravel()
    if len(numbers) != count or not (np.abs(numbers) < 1e4).all():
        raise value.error(f"expected {count} whole number(s)")
    return numbers.astype(int).tolist()


def _states_of_f(fit: RValue, ages: int, count: int) -> np.ndarray:
    """For each catch fleet and age, its row of logF, or -1 if it has no F."""
    types, keys = fit["data"]["fleetTypes"].numbers().ravel(), fit["conf"]["keyLogFsta"].numbers()
    if keys.shape != (len(types), ages) or not (keys < count).all() or not (types == _CATCH_AT_AGE).any():
        raise fit["conf"]["keyLogFsta"].error("expected a row of logF for each fleet and age, and a fleet with catches")
    if (keys[types != _CATCH_AT_AGE] >= 0).any():
        raise fit["conf"]["keyLogFsta"].error("gives an F to a fleet that has no catch at age, which cannot be read")
    return np.maximum(keys[types == _CATCH_AT_AGE], -1).astype(int)


def _table(fit: RValue, key: str, years: range, ages: range, fleets: int) -> ByFleet:
    """One table of the data, or the fit's estimates of it. Its rows are matched to the years by name."""
    given = fit["data"][_DATA[key]]
    values, labels = given.numbers(), given.labels()
    own_years = run_of(labels[0] if labels else [], "years", fit.path, given.name)
    if key in _MODELLED and (switch := fit["conf"][_MODELLED[key][0]]) and switch.numbers().any():
        given = fit["pl"][_MODELLED[key][1]]
        with np.errstate(over="ignore"):
            values = 1 / (1 + np.exp(-given.numbers())) if key == "maturity" else np.exp(given.numbers())
    if values.shape[1:] not in ((len(ages),), (len(ages), 1), (len(ages), fleets)):
        raise given.error(f"expected a row for each year, with {len(ages)} ages")
    by_fleet = values.reshape(len(values), len(ages), -1).swapaxes(1, 2)
    return AtAge(by_fleet, own_years, ages, fit.path).on(years, ages)


def _pooled(table: ByFleet, f: ByFleet) -> Float[np.ndarray, "year 1 age"]:
    """The mean over the fleets, in proportion to their F."""
    if table.shape[1] == 1:
        return table
    shares = ratio(f, f.sum(axis=1, keepdims=True), 1 / f.shape[1])
    pooled = np.where(shares > 0, shares * table, 0.0).sum(axis=1, keepdims=True)
    return np.minimum(pooled, np.nan_to_num(table).max(axis=1, keepdims=True))  # rounding must not put a share above 1


def _reported(fit: RValue, name: str, column: str) -> Float[np.ndarray, " year"]:
    """The `value` or the `sd` of a derived series, which is empty if the fit has none."""
    report = fit["sdrep"]
    names = np.array(report["value"].attribute("names").strings())
    values = report[column].numbers().ravel() if report[column] else np.zeros(0)
    return values[names == name] if values.shape == names.shape else np.zeros(0)


def _last_catch_year(fit: RValue) -> int | None:
    data = fit["data"]
    rows, observed = data["aux"].numbers(), data["logobs"].numbers().ravel()
    if rows.ndim != 2 or rows.shape[1] < 2 or len(rows) != len(observed):
        raise data["aux"].error("expected a year and a fleet for each observation")
    fleets = 1 + np.flatnonzero(np.isin(data["fleetTypes"].numbers(), (_CATCH_AT_AGE, _SUM_OF_FLEETS)))
    years = rows[np.isin(rows[:, 1], fleets) & np.isfinite(observed + rows[:, 0]), 0]
    return int(years.max()) if years.size else None


def _last_year(fit: RValue, states: np.ndarray, f: Float[np.ndarray, "fleet age"], count: int) -> LastYear | None:
    """From the covariance of the last year's log N and log F."""
    if not (given := fit["sdrep"]["covY"]):
        return None
    covariance, ages = given.numbers(), states.shape[1]
    if covariance.ndim != 2 or not ages + count <= len(covariance) == covariance.shape[1]:
        raise given.error(f"expected a square matrix with {ages + count} rows or more")
    covariance = covariance[: ages + count, : ages + count]
    if not np.isfinite(covariance).all() or not (np.diag(covariance) > 0).all():
        warn("is not used, as it lacks some variances; did the fit converge?", file=fit.path, field=given.name)
        return None
    sd = np.sqrt(np.diag(covariance))
    directions = directions_of(sd, covariance / np.outer(sd, sd), fit.path)
    log_f = (directions[:, ages:][:, states] * ratio(f, f.sum(axis=0))).sum(axis=1)
    ssb_sd = _reported(fit, "logssb", "sd")[-1:]
    cv = float(np.sqrt(np.expm1(ssb_sd[0] ** 2))) if (ssb_sd < 3).any() else None
    return LastYear(directions[:, :ages], log_f, cv)
