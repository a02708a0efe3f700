"""The search behind tuning: the best point of a unit box whose risks are within their limits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Point = Float[np.ndarray, " parameter"]
ByRisk = Float[np.ndarray, " risk"]

_NEAR = 0.05  # two aims this close in log risk have optima that a straight line joins well
_ROUNDS = 20
_BISECTIONS = 16


class Tried(NamedTuple):
    """How a point does."""

    x: Point
    objective: float
    risks: ByRisk
    smoothed: ByRisk


class Limits(NamedTuple):
    """The range in which each risk must lie. One with a `least` is to be hit, and not merely kept under."""

    most: ByRisk
    least: ByRisk

    def under(self, tried: Tried) -> Bool[np.ndarray, " risk"]:
        return tried.risks <= self.most

    def miss(self, risks: ByRisk) -> float:
        return float(np.sum(np.abs(risks - np.clip(risks, self.least, self.most)) / self.most))

    def rank(self, tried: Tried) -> tuple[float, float, float]:
        """Higher is better: any point that meets the limits beats all that do not."""
        miss = self.miss(tried.risks)
        return -miss, -self.miss(tried.smoothed) * (miss > 0), tried.objective


def starts(given: Point, count: int) -> Float[np.ndarray, "start parameter"]:
    """The point given, two opposite corners, and points spread evenly by multiples of irrational steps."""
    ratio = 2.0
    for _ in range(50):  # the golden ratio, generalised to this many dimensions
        ratio = (1 + ratio) ** (1 / (given.size + 1))
    spread = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1, given.size + 1))) % 1
    return np.vstack([np.clip(given, 0, 1), *([np.zeros(given.size), np.ones(given.size)] if count else []), spread])


def search(
    tried: list[Tried],
    limits: Limits,
    attempt: Callable[[Point], Tried],
    descend: Callable[[Point, ByRisk], tuple[Point, bool]],
) -> tuple[Tried, bool]:
    """The best point that meets the limits, or else the nearest to them, and whether the search converged.

    `descend(start, aims)` penalises each smoothed log risk above its aim, which gives an optimum on the trade-off
    surface. As in the method of multipliers the aims then move, here by how far the exact risks are from their limits.
    """
    latest, aims = max(tried, key=limits.rank), [_Aim(math.log(limit)) for limit in limits.most]
    ends: dict[bool, tuple[Tried, bool]] = {}  # the latest round that was under all the limits, and that was not
    for _ in range(_ROUNDS):
        x, converged = descend(latest.x, aimed := np.array([aim.value for aim in aims]))
        tried.append(latest := attempt(x))
        under = limits.under(latest)
        ends[bool(under.all())] = latest, converged
        idle = under & (latest.smoothed <= np.exp(aimed)) & (limits.least == 0)
        if idle.all():
            return max(tried, key=limits.rank), converged
        moved = [aims[i].move(latest.risks[i], limits.most[i]) for i in np.flatnonzero(~idle)]
        if not any(moved) and len(ends) == 2:
            sides = {side: end for side, (end, _) in ends.items()}
            for _ in range(_BISECTIONS):
                tried.append(middle := attempt((sides[True].x + sides[False].x) / 2))
                sides[bool(limits.under(middle).all())] = middle
            return max(tried, key=limits.rank), ends[True][1] and ends[False][1]
    return max(tried, key=limits.rank), False


class _Aim:
    """The log risk above which one risk is penalised, and the latest that ended on each side of its limit."""

    def __init__(self, value: float) -> None:
        self.value = value
        self.sides: dict[bool, float] = {}

    def move(self, risk: float, limit: float) -> bool:
        """Take in a round's risk. Returns whether the right aim is still to be closely bracketed."""
        is_under = bool(risk <= limit)
        if self.sides.get(not is_under) == self.value:  # the other aims have moved this one's bracket
            self.sides.clear()
        self.sides[is_under] = self.value
        if len(self.sides) == 1:
            step = min(max(abs(math.log(limit / (risk or 1e-9))), 0.9 * _NEAR), 1)
            self.value += step if is_under else -step
            return True
        is_wide = abs(self.sides[True] - self.sides[False]) > _NEAR
        self.value = (self.sides[True] + self.sides[False]) / 2 if is_wide else self.sides[True]
        return is_wide
