"""Biology, landings and discards at age in each past year, for a stock with one season and one fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxproj.errors import InputError
from jaxproj.model.axes import SPAWN_TIMES
from jaxproj.model.biology.links import split_catch
from jaxproj.numerics.arrays import ratio, whole

ByYear = Float[np.ndarray, "year group age"]
Tables = dict[str, Any]

LANDED_SHARE, LANDINGS_WEIGHT, DISCARD_WEIGHT = "landed_share", "landings_weight", "discard_weight"
_YEARS_AVERAGED = 3
_ROUNDING = 2e-3  # of weights that are printed to three digits
# Each weight, and the one that stands in for it at an age where no year has any.
_STAND_INS = {"weight": None, "spawning_weight": "weight", "catch_weight": "weight", LANDINGS_WEIGHT: "catch_weight"}


@dataclass(frozen=True)
class PastBiology:
    """Past weights, maturity and M, under the names of `Stock`'s arguments. NaN marks a value that is not known."""

    years: range
    tables: Mapping[str, Float[np.ndarray, "year ..."]]
    """With discards, there are also the `landed_share` of the fish caught, by number, and their `landings_weight`."""
    path: Path
    catch_numbers: ByYear | None = None

    @staticmethod
    def of(
        years: range, tables: Mapping[str, ByYear], path: Path, catch_numbers: ByYear | None = None
    ) -> "PastBiology":
        """Leave out the tables that make no difference, and the ages of those that need none."""
        tables = dict(tables)
        if tables.keys() & {LANDED_SHARE, LANDINGS_WEIGHT, DISCARD_WEIGHT}:
            _complete_weights(tables, path)
            dead, share = tables["catch_weight"], tables[LANDED_SHARE]
            if not (np.abs(share * tables[LANDINGS_WEIGHT] - dead) > 1e-9 * dead).any():
                del tables[LANDED_SHARE], tables[LANDINGS_WEIGHT]
        if "natural_spawn_time" in tables:
            tables.setdefault("spawn_time", 0 * tables["natural_spawn_time"])
            if np.array_equal(tables["natural_spawn_time"], tables["spawn_time"], equal_nan=True):
                del tables["natural_spawn_time"]
        for name in tables.keys() & SPAWN_TIMES:
            if not (np.ptp(tables[name], axis=(1, 2)) > 0).any():
                tables[name] = tables[name].max(axis=(1, 2))
        if "natural_spawn_time" not in tables and not (tables.get("spawn_time", np.ones(1)) > 0).any():
            del tables["spawn_time"]
        return PastBiology(years, tables, path, catch_numbers)

    def rows(self, years: Sequence[int]) -> Tables:
        """The tables in some years. A weight that is zero or unknown becomes that age's mean in the others."""
        if lacking := [year for year in years if year not in self.years]:
            problem = f"gives biology for {self.years[0]}-{self.years[-1]}, and not for {lacking[0]}"
            raise InputError(problem, file=self.path)
        rows = {name: table[np.array(years) - self.years[0]] for name, table in self.tables.items()}
        for name, stand_in in _STAND_INS.items():
            if name in rows:
                is_known = rows[name] > 0
                total, count = np.where(is_known, rows[name], 0.0).sum(axis=0), is_known.sum(axis=0)
                fallback = np.nan_to_num(rows[name]) if stand_in is None else rows[stand_in]
                if stand_in is None and np.isnan(rows[name]).all(axis=0).any():
                    continue
                rows[name] = np.where(is_known, rows[name], ratio(total, count, fallback))
        if LANDED_SHARE in rows:
            rows[LANDED_SHARE] = np.nan_to_num(rows[LANDED_SHARE], nan=1.0)
        for name, table in rows.items():
            if (unknown := np.isnan(table).reshape(len(years), -1).any(axis=1)).any():
                raise InputError(
                    f"is not known at every age in {years[int(unknown.argmax())]}", file=self.path, field=name
                )
        return rows

    def mean(self, years: Sequence[int]) -> Tables:
        """The arguments of a `Stock` with the mean biology of some years."""
        return as_arguments({name: table.mean(axis=0) for name, table in self.rows(years).items()})

    def window(self, years: tuple[int, int] | None, *, until: int) -> range:
        """The `years` whose mean biology is projected. Default: its last three up to a year, or else its first."""
        if years is None:
            last = max(min(until, self.years[-1]), self.years[0])
            return range(max(last + 1 - _YEARS_AVERAGED, self.years[0]), last + 1)
        if np.shape(years) != (2,) or whole("biology_years", years[0]) > whole("biology_years", years[1]):
            raise InputError(f"expected a first and a last year, got {years}", file=self.path, field="biology_years")
        return range(int(years[0]), int(years[1]) + 1)

    def as_given(self, years: Sequence[int] | None = None) -> Tables:
        """The arguments of a `Stock` in some years or in all, along a first axis, with 0 for what is not known."""
        rows = slice(None) if years is None else np.array(years) - self.years[0]
        known = {name: np.nan_to_num(table[rows], nan=name == LANDED_SHARE) for name, table in self.tables.items()}
        return as_arguments(known)

    def landed_share_of_all(self, years: Sequence[int]) -> Float[np.ndarray, "group age"]:
        """The share landed of all the fish that were caught in some years."""
        shares = self.rows(years)[LANDED_SHARE]
        if self.catch_numbers is None:
            return shares.mean(axis=0)
        caught = np.nan_to_num(self.catch_numbers[np.array(years) - self.years[0]])
        return ratio((shares * caught).sum(axis=0), caught.sum(axis=0), 1.0)


def as_arguments(tables: Tables) -> Tables:
    """Put a `retained_share` in place of the landed share and weight."""
    if LANDED_SHARE not in tables:
        return tables
    others = {name: table for name, table in tables.items() if name not in (LANDED_SHARE, LANDINGS_WEIGHT)}
    return others | split_catch(tables["catch_weight"], tables[LANDED_SHARE] * tables[LANDINGS_WEIGHT])


def _complete_weights(tables: Tables, path: Path) -> None:
    """From any of the weights of the catch, the landings and the discards, find the first two."""
    dead, landed, discarded = (tables.pop(name, None) for name in ("catch_weight", LANDINGS_WEIGHT, DISCARD_WEIGHT))
    if not (is_split := LANDED_SHARE in tables):
        differs = dead is not None and landed is not None and (np.abs(landed - dead) > _ROUNDING * dead).any()
        if differs or (discarded is not None and (discarded > 0).any()):
            raise InputError("has weights of landings or discards, but not the share that is landed", file=path)
    share = tables.setdefault(LANDED_SHARE, np.ones(tables["weight"].shape))
    if dead is None and landed is not None:
        if discarded is None and (share < 1).any():
            raise InputError("has discards, but neither their weights nor catch weights", file=path)
        dead = landed if discarded is None else np.where(share < 1, share * landed + (1 - share) * discarded, landed)
    elif dead is None:
        dead = tables["weight"]
    if landed is None and discarded is not None:
        landed = np.where(share < 1, ratio(np.maximum(dead - (1 - share) * discarded, 0.0), share), dead)
    tables |= {"catch_weight": dead, LANDINGS_WEIGHT: dead if landed is None or not is_split else landed}
