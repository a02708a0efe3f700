"""The searches behind tuning: the best point of a unit box whose risks are within their limits."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Point = Float[np.ndarray, " parameter"]
ByRisk = Float[np.ndarray, " risk"]

_NEAR = 0.05  # two aims this close in log risk have optima that a straight line joins well
_ROUNDS = 20
_BISECTIONS = 16
_UNIT = 0.5  # of each range. It sets the length of the first step, before any curvature is known
_OVERSHOOT = 0.002  # of a limit
_FINEST = 1e-9  # the tolerance below which the lattice of points gets no finer
_STRIDES = (1.0, 0.5, 0.25, 0.125, 0.0625)  # of each range


class Tried(NamedTuple):
    """How a point does."""

    x: Point
    objective: float
    risks: ByRisk
    smoothed: ByRisk
    slopes: Float[np.ndarray, "1+risk parameter"]
    """Those of the objective and the smoothed risks, if they were asked for."""

    @property
    def has_slopes(self) -> bool:
        return bool(np.isfinite(self.slopes).all())


class Limits(NamedTuple):
    """The range in which each risk must lie. One with a `least` is to be hit, and not merely kept under."""

    most: ByRisk
    least: ByRisk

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


def by_penalty(
    tried: list[Tried],
    limits: Limits,
    attempt: Callable[[Point], Tried],
    descend: Callable[[Point, float], tuple[Point, bool]],
) -> bool:
    """Search under at most one limit, adding to `tried`. Returns whether the search converged.

    `descend(start, aim)` penalises smoothed log risk above `aim`, which gives an optimum on the trade-off curve.
    As in the method of multipliers the aim then moves, here by how far the exact risk is from the limit.
    """
    limit = float(limits.most.min(initial=1.0))
    latest, aim = max(tried, key=limits.rank), math.log(limit)
    sides: dict[bool, tuple[float, Tried, bool]] = {}  # the latest round on each side of the limit
    for _ in range(_ROUNDS):
        x, converged = descend(latest.x, aim)
        tried.append(latest := attempt(x))
        sides[is_safe := not limits.miss(latest.risks)] = aim, latest, converged
        if is_safe and latest.smoothed.sum() <= math.exp(aim):  # the limit does not bind
            return converged
        if len(sides) == 1:
            aim += (1 if is_safe else -1) * min(max(abs(math.log(limit / (latest.risks[0] or 1e-9))), 0.9 * _NEAR), 1)
        elif abs(sides[True][0] - sides[False][0]) > _NEAR:
            aim = (sides[True][0] + sides[False][0]) / 2
        else:
            ends = {side: end for side, (_, end, _) in sides.items()}
            for _ in range(_BISECTIONS):
                tried.append(middle := attempt((ends[True].x + ends[False].x) / 2))
                ends[not limits.miss(middle.risks)] = middle
            return sides[True][2] and sides[False][2]
    return False


def by_sqp(
    tried: list[Tried], limits: Limits, attempt: Callable[[Point], Tried], scale: float, tolerance: float, steps: int
) -> bool:
    """Search under any limits by sequential quadratic programming. Each point tried must have its `slopes`.

    It works on the smoothed risks, shifted to equal the exact ones where each round starts. Points are rounded to a
    lattice finer than the tolerance, since on a rough surface a machine's rounding errors grow from step to step.
    """
    from scipy.optimize import linprog, minimize

    digits = math.ceil(-math.log10(max(tolerance, _FINEST)))

    def at(x: Point, within: float = tolerance) -> Tried:
        """A point that was tried serves for those beside it, which ends a line search that is stuck on a kink."""
        x = np.clip(x, 0, 1).round(digits + (1 if within else 3))
        if not (known := [each for each in tried if np.abs(each.x - x).max() <= within]):
            tried.append(attempt(x))
        return known[0] if known else tried[-1]

    is_hit = limits.least > 0
    aims = np.where(is_hit, (limits.least + limits.most) / 2, limits.most)

    def descend(start: Tried) -> Tried:
        shifted = aims + start.smoothed - start.risks
        constraints = [
            {
                "type": "eq" if is_hit[i] else "ineq",
                "fun": lambda u, i=i: shifted[i] - at(u * _UNIT).smoothed[i],
                "jac": lambda u, i=i: -at(u * _UNIT).slopes[1 + i] * _UNIT,
            }
            for i in range(len(aims))
        ]
        path = [start]

        def stop_if_stuck(u: Point) -> None:
            """From a kink SLSQP learns false curvature, and then wanders where the machine's rounding errors lead."""
            path.append(at(u * _UNIT))
            if path[-1] is path[-2]:
                raise StopIteration

        try:
            found = minimize(
                lambda u: -at(u * _UNIT).objective / scale,
                start.x / _UNIT,
                jac=lambda u: -at(u * _UNIT).slopes[0] / scale * _UNIT,
                bounds=[(0, 1 / _UNIT)] * start.x.size,
                constraints=constraints,
                method="SLSQP",
                callback=stop_if_stuck,
                options={"ftol": tolerance / 10, "maxiter": steps},
            )
        except StopIteration:  # SciPy catches it only from version 1.17
            return path[-1]
        return at(found.x * _UNIT)

    def stride(point: Tried, length: float) -> Tried:
        """The best step of up to this length if the slopes held, which passes over the kinks that stop a descent."""
        gain, slopes, room = point.slopes[0] / scale, point.slopes[1:], aims - point.risks
        bounds = [(max(-length, -x), min(length, 1 - x)) for x in point.x]
        found = linprog(-gain, slopes[~is_hit], room[~is_hit], slopes[is_hit], room[is_hit], bounds)
        return at(point.x + found.x) if found.success else point

    def restored(point: Tried) -> Tried:
        """Newton steps, each as short as can be and a little too long, until the exact risks are within limits."""
        for step in range(_BISECTIONS):
            if not limits.miss(point.risks) or not point.has_slopes:
                break
            held = is_hit | (point.risks > limits.most)
            excess = (point.risks - aims + ~is_hit * _OVERSHOOT * 2**step * aims)[held]
            slopes = point.slopes[1:][held] * ((point.x > 0) & (point.x < 1) | (step % 2 == 1))
            point = at(point.x - np.clip(np.linalg.lstsq(slopes, excess)[0], -_UNIT, _UNIT), within=0.0)
        return point

    def hit(point: Tried) -> None:
        """Where the exact risk is too rough for Newton, bisect towards the nearest point past the target."""

        def is_over(each: Tried) -> bool:
            return bool((each.risks > aims)[is_hit].any())

        beyond = [x for x in tried if is_over(x) != is_over(point) and (x.risks <= limits.most)[~is_hit].all()]
        if beyond:
            ends = {is_over(point): point, not is_over(point): min(beyond, key=lambda x: np.abs(x.x - point.x).sum())}
            for _ in range(_BISECTIONS):
                if limits.miss(point.risks):
                    point = at((ends[True].x + ends[False].x) / 2, within=0.0)
                    ends[is_over(point)] = point

    best = max(tried, key=limits.rank)
    for _ in range(_ROUNDS):
        before = best
        for move in (descend, *(functools.partial(stride, length=length) for length in _STRIDES)):
            if not best.has_slopes:
                return False
            hit(restored(move(best)))
            best = max(tried, key=limits.rank)
        if best is before or (not limits.miss(before.risks) and best.objective - before.objective <= tolerance * scale):
            return True
    return False
