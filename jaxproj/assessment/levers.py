"""The scalars that a grid command puts on the catch or effort of its fleets."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError, unknown
from jaxproj.numerics.arrays import checked


class Levers:
    """The options `catch`, `effort` and `base_catch`, checked. A fleet that is not named keeps its effort."""

    def __init__(
        self,
        fleets: Sequence[str],
        catch: Mapping[Any, Any] | None,
        effort: Mapping[Any, Any] | None,
        base_catch: Mapping[str, float] | None,
    ) -> None:
        levers: dict[str, tuple[str, ...]] = {}
        scalars: dict[tuple[str, ...], list[float]] = {}
        self.held: list[str] = []
        """The fleets held at a catch."""
        for kind, by_fleet in (("catch", catch or {}), ("effort", effort or {})):
            if not isinstance(by_fleet, Mapping):
                raise InputError(f"expected fleets with their scalars, such as {{{fleets[0]!r}: 0.9}}", field=kind)
            for key, values in by_fleet.items():
                together: tuple[Any, ...] = key if isinstance(key, tuple) and key else (key,)
                for fleet in together:
                    if fleet not in fleets:
                        raise InputError(unknown("fleet", fleet, fleets), field=kind)
                    if fleet in levers:
                        is_both = kind == "effort" and fleet in self.held
                        problem = "cannot be held at both a catch and an effort" if is_both else "is named twice"
                        raise InputError(f"{fleet!r} {problem}", field=kind)
                    levers[fleet] = together
                scalars[together] = numbers(f"{kind}, {' + '.join(together)}", values)
                if kind == "catch":
                    self.held.extend(together)
        if idle := (base_catch or {}).keys() - set(self.held):
            raise InputError(f"{min(idle)!r} is not among the fleets held at a catch", field="base_catch")
        self.base_catch = {fleet: one_number(f"base_catch, {fleet}", x) for fleet, x in (base_catch or {}).items()}
        self.labels = [f"{fleet} {'catch' if fleet in self.held else 'effort'}" for fleet in fleets]
        self._of_fleets = [levers.get(fleet, (fleet,)) for fleet in fleets]
        self.scalars = {lever: scalars.get(lever, [1.0]) for lever in self._of_fleets}
        """The scalars of each lever, in the stock's order. A lever is a tuple of the fleets that move together."""

    @property
    def combinations(self) -> int:
        return math.prod(map(len, self.scalars.values()))

    def options(self) -> Float[np.ndarray, "option fleet"]:
        """Every combination of the scalars."""
        columns = [list(self.scalars).index(lever) for lever in self._of_fleets]
        return np.array(list(itertools.product(*self.scalars.values())))[:, columns]


def numbers(field: str, value: Any) -> list[float]:
    """One number or a list of them, without repeats."""
    values = checked(field, value)
    if values.ndim > 1 or not values.size:
        raise InputError("expected a number or a list of numbers", field=field)
    return list(dict.fromkeys(values.ravel().tolist()))


def one_number(field: str, value: Any) -> float:
    value = checked(field, value)
    if np.ndim(value):
        raise InputError("expected one number", field=field)
    return float(value)
