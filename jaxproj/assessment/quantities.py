"""The results whose sensitivity can be asked for by name."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.analysis import reference
from jaxproj.analysis.events import weighted_mean, window
from jaxproj.analysis.point_search import NEED_CURVE
from jaxproj.assessment.named_points import parse_point
from jaxproj.errors import InputError, unknown
from jaxproj.model.measure_names import RATIOS, is_measure
from jaxproj.model.members import Ensemble
from jaxproj.model.result import Projection
from jaxproj.model.stock import Stock
from jaxproj.numerics.arrays import Scalar

Summary = Callable[[Projection, str, int], Array]
"""Reads a quantity in one year of a projection: `mean_in_year` averages the replicates, and `in_year` keeps them."""

_PROJECTED = {"abc": "ABC", "ofl": "OFL", "ssb": "mean SSB", "biomass": "mean biomass", "catch": "mean catch"}
_AT_RISK = ("risk", "f-ssb", "p-star")
_EXAMPLES = ("f40", "f35", "f0.1", "fmax", "fmsy", "fcrash", "msy", "bmsy", "b40", *_PROJECTED, *RATIOS, *_AT_RISK)


class Quantity(NamedTuple):
    """A result of a projection, or else a `field` of the equilibrium at a `point`."""

    name: str
    point: tuple[str, float] | None = None
    field: str = "f"

    @staticmethod
    def named(text: str) -> "Quantity":
        if is_measure(text):
            return Quantity(text)
        name = text if "=" in text else text.casefold().replace("_", "-").replace("fssb", "f-ssb")
        if name in (*_PROJECTED, *_AT_RISK):
            return Quantity(name)
        name = name.replace("-", "")
        try:
            if name == "msy":
                return Quantity(name, parse_point("Fmsy"), "catch")
            if re.fullmatch(r"b(msy|[\d.]+%?)", name):
                return Quantity(name, parse_point(f"F{name[1:]}"), "ssb")
            return Quantity(name, parse_point(name))
        except InputError:
            raise InputError(unknown("result", text, _EXAMPLES)) from None

    @property
    def needs_curve(self) -> bool:
        return self.point is not None and self.point[0] in NEED_CURVE

    @property
    def needs_recruits(self) -> bool:
        """Whether the result depends on recruitment. Only the F of a per-recruit point does not."""
        return self.point is None or self.needs_curve or self.field != "f"

    @property
    def is_at_risk(self) -> bool:
        return self.name in _AT_RISK

    @property
    def series(self) -> str:
        """The measure of a projection from which the result is read."""
        return "catch" if self.name in ("abc", "ofl") else self.name

    def label(self, *, year: int, probability: float) -> str:
        if self.point is not None:
            label = self.name.upper().replace("MSY", "_MSY").lstrip("_")
            return f"{label}%" if re.fullmatch(r"[fb]\d\d", self.name) else label
        if self.name == "risk":
            return "the smoothed risk"
        if self.name == "f-ssb":
            return f"F_SSB at probability {probability:g}"
        if self.name == "p-star":
            return f"the catch in {year} at a P* of {probability:g}"
        label = _PROJECTED.get(self.name, f"mean {self.name}")
        return f"{label} in {year}"

    def equilibrium(self, stock: Stock | Ensemble, recruits: reference.Recruits, **options: Any) -> Any:
        """The equilibrium at the quantity's reference point. It is an error if that does not exist."""
        kind, target = self.point or ("", 0.0)
        (point,) = reference.solve_points(stock, [(kind, target)], recruits, **options)
        return reference.require(point, point.status, self.name, reference.why_missing(kind))


def in_year(run: Projection, quantity: str, year: int) -> Float[Array, " replicate"]:
    return window(run[quantity], (year, year), int(run.years[0])).ravel()


def mean_in_year(run: Projection, quantity: str, year: int) -> Scalar:
    """The mean over replicates and weighted members."""
    weights = jnp.ones(1) if run.weights is None else run.weights
    return weighted_mean(in_year(run, quantity, year).reshape(len(weights), -1), weights)[0]
