"""Where a projection ended: all that another needs to carry on from there."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from jaxproj.errors import InputError, unknown
from jaxproj.numerics.arrays import AnyArray, checked, is_traced, on_host, with_fields
from jaxproj.numerics.printing import Printed

_REPLACEABLE = ("numbers", "past_ssb", "rule", "recruitment")


class Memory(eqx.Module):
    """The state of a rule or a recruitment model, as a flat list, so that it can be saved whatever its classes."""

    arrays: tuple[Array | None, ...]
    """`None` for an array that is still as `init` made it."""
    outline: str = eqx.field(static=True)

    @staticmethod
    def of(state: Any, is_initial: list[bool] | None = None) -> "Memory | None":
        """`None` for a state that holds nothing."""
        leaves, outline = jax.tree.flatten(state)
        left_out = is_initial or [False] * len(leaves)
        arrays = tuple(None if is_left_out else leaf for leaf, is_left_out in zip(leaves, left_out, strict=True))
        return Memory(arrays, str(outline)) if leaves else None


def recalled(memory: Memory | None, initial: Any, whose: str) -> Any:
    """One replicate's state, in the form of the `initial` one. With nothing to recall, it is that."""
    leaves, outline = jax.tree.flatten(initial)
    if memory is None or not leaves:
        return initial
    arrays = [leaf if array is None else array for leaf, array in zip(leaves, memory.arrays, strict=False)]
    if memory.outline != str(outline) or list(map(jnp.shape, arrays)) != list(map(jnp.shape, leaves)):
        problem = f"it holds the memory of another kind of {whose}"
        raise InputError(f"{problem}; to begin this one afresh, give end.replace({whose}=None)", field="start")
    return jax.tree.unflatten(outline, arrays)


class End(Printed):
    """The state of each replicate after a projection's last year. Give it to `project` as `start`.

    Every array has the first axes of the projection, so it can be indexed and joined along with the results.

    A schedule by year must still start by the stock's first year. Random numbers follow a member's place in its
    ensemble, so members that are picked out of an `end` get new ones. A recruitment model with its own `draw_years`
    cannot resume.
    """

    numbers: Float[AnyArray, "*member replicate group age"]
    """Fish at the start of the next year, before its recruits arrive."""
    past_ssb: Float[AnyArray, "*member replicate lag"]
    """The SSB that has yet to give its recruits, oldest first."""
    recruitment: Memory | None
    rule: Memory | None
    unfished: Any
    """The stock behind SB_F=0, if that was measured."""
    year: Int[AnyArray, "*member replicate"]
    """The next year."""
    replicate: Int[AnyArray, "*member replicate"]
    """Each replicate's number, which picks its random numbers."""
    key_data: UInt32[AnyArray, "*member replicate word"] | None
    generator: str | None = eqx.field(static=True)
    """The kind of key that `key_data` is of."""
    first_year: int = eqx.field(static=True)
    """The stock's own first year."""
    since: int = eqx.field(static=True)
    """The year in which the rule's memory began."""

    @staticmethod
    def _unlabelled(
        numbers: Array, past_ssb: Array, recruitment: Memory | None, rule: Memory | None, first_year: int, since: int
    ) -> "End":
        """An end as a compiled program gives it, which `_labelled` completes."""
        missing: Any = None
        return End(numbers, past_ssb, recruitment, rule, None, missing, missing, None, None, first_year, since)

    def replace(self, **changes: Any) -> "End":
        """A copy with other `numbers` or `past_ssb`; or with `None` for the memory of the `rule` or `recruitment`."""
        if others := changes.keys() - set(_REPLACEABLE):
            raise InputError(unknown("part", min(others), _REPLACEABLE))
        for name in changes.keys() & {"numbers", "past_ssb"}:
            array, shape = checked(name, changes[name]), getattr(self, name).shape
            try:
                changes[name] = jnp.broadcast_to(array, shape)
            except ValueError:
                raise InputError(f"expected shape {shape} or its last axes, got {array.shape}", field=name) from None
        if wrong := [name for name in ("rule", "recruitment") if not isinstance(changes.get(name), Memory | None)]:
            raise InputError("expected None, which begins it afresh", field=wrong[0])
        return dataclasses.replace(self, **changes)

    def _labelled(self, year: Any, replicate: Any, key: PRNGKeyArray | None) -> "End":
        """With its year, its replicates' numbers and its key. Those that are known now stay so, even under `jit`."""
        shape = self.numbers.shape[:-2]

        def for_all(values: Any, dtype: type, *further: int) -> AnyArray:
            xp = jnp if is_traced(values) else np
            return xp.broadcast_to(xp.asarray(values, dtype), (*shape, *further))

        labels = {"year": for_all(year, np.int32), "replicate": for_all(replicate, np.int32)}
        if key is None:
            return with_fields(self, **labels)
        words = jax.random.key_data(key)
        key_data = for_all(words, np.uint32, len(words))
        return with_fields(self, **labels, key_data=key_data, generator=str(jax.random.key_impl(key)))

    def _next_year(self) -> Any:
        """The next year as one number, which is an `int` unless it is traced."""
        if is_traced(self.year):
            return self.year.ravel()[0]
        if len(years := np.unique(self.year)) > 1:
            raise InputError(f"its replicates end in different years, {years[0]} and {years[1]}", field="start")
        return int(years[0])

    def _key(self) -> PRNGKeyArray | None:
        if (words := on_host(self.key_data)) is None:
            return None
        return jax.random.wrap_key_data(words.reshape(-1, words.shape[-1])[0], impl=self.generator)

    def _as_arguments(self) -> dict[str, Any]:
        return {"year": self.year, "numbers": self.numbers, "past_ssb": self.past_ssb}
