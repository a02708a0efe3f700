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
_UNIT = 0.5  # SLSQP's unit, as a share of each range. It sets its first step, before any curvature is known
_OVERSHOOT = 0.002  # the share of a limit by which a restoring step aims inside it
_FINEST = 1e-9  # the tolerance below which the lattice of points gets no finer
_STRIDES = (1.0, 0.5, 0.25, 0.125, 0.0625)  # the lengths of the linear steps, as shares of each range


class Tried(NamedTuple):
    """A point that was tried, with its objective and its exact and smoothed risks."""

    x: Point
    objective: float
    risks: ByRisk
    smoothed: ByRisk
    slopes: Float[np.ndarray, "1+risk parameter"]
    """The gradients of the objective and then of the smoothed risks. Only SQP has and needs them."""

    @property
    def has_slopes(self) -> bool:
        return bool(np.isfinite(self.slopes).all())


class Limits(NamedTuple):
    """The range in which each risk must lie. One with a `least` is to be hit, and not merely kept under."""

    most: ByRisk
    least: ByRisk

    def miss(self, risks: ByRisk) -> float:
        """How far the risks are outside their ranges, summed as shares of `most`. It is 0 if all are within."""
        return float(np.sum(np.abs(risks - np.clip(risks, self.least, self.most)) / self.most))

    def rank(self, tried: Tried) -> tuple[float, float, float]:
        """Higher is better: any point that meets the limits beats all that do not."""
        miss = self.miss(tried.risks)
        smoothed_miss = self.miss(tried.smoothed) if miss > 0 else 0.0  # breaks ties among points that miss
        return -miss, -smoothed_miss, tried.objective


class _Round(NamedTuple):
    """One descent of the penalty method."""

    aim: float
    optimum: Tried
    converged: bool


def starts(first: Point, count: int) -> Float[np.ndarray, "start parameter"]:
    """The `first` point and, unless `count` is 0, two opposite corners and `count` points of an even sequence."""
    ratio = 2.0
    for _ in range(50):  # the golden ratio, generalised to this many dimensions
        ratio = (1 + ratio) ** (1 / (first.size + 1))
    spread = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1, first.size + 1))) % 1
    corners = [np.zeros(first.size), np.ones(first.size)] if count else []
    return np.vstack([np.clip(first, 0, 1), *corners, spread])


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
    safe: _Round | None = None  # the latest round on each side of the limit
    unsafe: _Round | None = None
    for _ in range(_ROUNDS):
        x, converged = descend(latest.x, aim)
        latest = attempt(x)
        tried.append(latest)
        is_safe = not limits.miss(latest.risks)
        if is_safe and latest.smoothed.sum() <= math.exp(aim):  # the limit does not bind
            return converged
        if is_safe:
            safe = _Round(aim, latest, converged)
        else:
            unsafe = _Round(aim, latest, converged)
        if safe is None or unsafe is None:
            distance = abs(math.log(limit / (latest.risks[0] or 1e-9)))
            step = min(max(distance, 0.9 * _NEAR), 1)
            aim += step if is_safe else -step
        elif abs(safe.aim - unsafe.aim) > _NEAR:
            aim = (safe.aim + unsafe.aim) / 2
        else:
            _bisect_to_limit(tried, limits, attempt, safe.optimum, unsafe.optimum)
            return safe.converged and unsafe.converged
    return False


def _bisect_to_limit(
    tried: list[Tried], limits: Limits, attempt: Callable[[Point], Tried], safe: Tried, unsafe: Tried
) -> None:
    """Close in on the limit along the line between two points, adding to `tried`."""
    for _ in range(_BISECTIONS):
        middle = attempt((safe.x + unsafe.x) / 2)
        tried.append(middle)
        if limits.miss(middle.risks):
            unsafe = middle
        else:
            safe = middle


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
        """Try `x`, or reuse a point tried `within` that distance, which ends a line search stuck on a kink."""
        x = np.clip(x, 0, 1).round(digits + (1 if within else 3))
        for point in tried:
            if np.abs(point.x - x).max() <= within:
                return point
        tried.append(attempt(x))
        return tried[-1]

    is_target = limits.least > 0
    aims = np.where(is_target, (limits.least + limits.most) / 2, limits.most)

    def descend(start: Tried) -> Tried:
        """One run of SLSQP, whose variable `u` is the point in multiples of `_UNIT`."""
        shifted = aims + start.smoothed - start.risks
        constraints = [
            {
                "type": "eq" if is_target[i] else "ineq",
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
            result = minimize(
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
        return at(result.x * _UNIT)

    def stride(point: Tried, length: float) -> Tried:
        """The best step of up to this length on a linear model, which passes over the kinks that stop a descent."""
        gain, slopes, room = point.slopes[0] / scale, point.slopes[1:], aims - point.risks
        bounds = [(max(-length, -x), min(length, 1 - x)) for x in point.x]
        result = linprog(-gain, slopes[~is_target], room[~is_target], slopes[is_target], room[is_target], bounds)
        return at(point.x + result.x) if result.success else point

    def restore(point: Tried) -> Tried:
        """Take least-norm Newton steps, overshooting more each time, until the exact risks are within their limits."""
        for step in range(_BISECTIONS):
            if not limits.miss(point.risks) or not point.has_slopes:
                break
            is_active = is_target | (point.risks > limits.most)
            overshoot = np.where(is_target, 0.0, _OVERSHOOT * 2**step * aims)
            excess = (point.risks - aims + overshoot)[is_active]
            may_move = ((point.x > 0) & (point.x < 1)) | (step % 2 == 1)  # those on a bound, only every other step
            slopes = point.slopes[1:][is_active] * may_move
            point = at(point.x - np.clip(np.linalg.lstsq(slopes, excess)[0], -_UNIT, _UNIT), within=0.0)
        return point

    def is_over_target(point: Tried) -> bool:
        return bool((point.risks > aims)[is_target].any())

    def bisect_to_target(point: Tried) -> None:
        """Where the exact risk is too rough for Newton, bisect towards the nearest safe point past the target."""
        starts_over = is_over_target(point)
        beyond = [
            other
            for other in tried
            if is_over_target(other) != starts_over and (other.risks <= limits.most)[~is_target].all()
        ]
        if not beyond:
            return
        near, far = point, min(beyond, key=lambda other: np.abs(other.x - point.x).sum())
        for _ in range(_BISECTIONS):
            if not limits.miss(point.risks):
                return
            point = at((near.x + far.x) / 2, within=0.0)
            if is_over_target(point) == starts_over:
                near = point
            else:
                far = point

    best = max(tried, key=limits.rank)
    for _ in range(_ROUNDS):
        before = best
        for move in (descend, *(functools.partial(stride, length=length) for length in _STRIDES)):
            if not best.has_slopes:
                return False
            bisect_to_target(restore(move(best)))
            best = max(tried, key=limits.rank)
        if best is before or (not limits.miss(before.risks) and best.objective - before.objective <= tolerance * scale):
            return True
    return False
