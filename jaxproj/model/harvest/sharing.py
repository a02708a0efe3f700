"""Giving harvest rules one shape, so that they share a compiled program."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxproj.model.harvest.combinations import Chain
from jaxproj.model.harvest.patterns import Pattern
from jaxproj.model.harvest.rule import BuiltIn, Rule, State, order
from jaxproj.model.solve.orders import Orders
from jaxproj.model.year import Year


class _Switched(BuiltIn):
    """A pattern that leaves the orders as they were unless it `applies`."""

    pattern: Pattern
    applies: Bool[Array | np.ndarray, ""]

    def _order(self, state: State, year: Year, orders: Orders) -> tuple[Orders, State]:
        revised, state = order(self.pattern, state, year, orders, 0)
        return revised.where(jnp.asarray(self.applies), orders), state

    def _parts(self) -> tuple[Rule, ...]:
        return (self.pattern,)

    def _steady_from(self, first_year: int) -> int:
        return first_year


def with_common_patterns(chains: Sequence[Chain]) -> list[Chain]:
    """The same fishing. A chain that lacks only the pattern with which another starts gets an idle one."""
    shapes = [_shape(chain.rules) for chain in chains]

    def start(chain: Chain) -> Pattern | None:
        return chain.rules[0] if chain.rules and type(chain.rules[0]) is Pattern else None

    def shaped(chain: Chain) -> Chain:
        if (own := start(chain)) is not None and _shape(chain.rules[1:]) in shapes:
            return Chain(_Switched(own, np.array(True)), *chain.rules[1:])
        for other in chains:
            if (lent := start(other)) is not None and _shape(other.rules[1:]) == _shape(chain.rules):
                return Chain(_Switched(lent, np.array(False)), *chain.rules)
        return chain

    return list(map(shaped, chains))


def _shape(rules: tuple[Rule, ...]) -> object:
    leaves, outline = jax.tree.flatten(rules)
    return outline, list(map(np.shape, leaves))
