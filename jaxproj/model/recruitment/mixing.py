"""A mixture of recruitment models, of which each replicate picks one afresh every year."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxproj.errors import InputError
from jaxproj.model.members import plain
from jaxproj.model.parameters import Yearly
from jaxproj.model.recruitment.base import (
    Draw,
    Recruitment,
    Skipped,
    State,
    check_covered,
    check_recruitment,
    years_after,
)
from jaxproj.model.recruitment.combinations import step_each
from jaxproj.model.recruitment.history import pick
from jaxproj.model.stock import Stock
from jaxproj.numerics import draws
from jaxproj.numerics.arrays import Numbers, Scalar, is_traced

_PICKING_STREAM = 2**31  # beyond any year that a model folds into its key
_ROUNDING = 1e-3


class Mixture(Recruitment):
    """Follow one of several `models`, picked independently in each replicate and year.

    Every model is stepped every year, so an autocorrelated one carries on through the years in which it is not picked.

    Args:
        probabilities: One for each model, summing to 1; or a mapping from years of arrival to those that hold from
            then on. A pick is a jump, so the derivatives with respect to them are zero.

    >>> import jaxproj as jp
    >>> poor, good = jp.recruitment.Constant(100), jp.recruitment.Constant(400)
    >>> model = Mixture([poor, good], probabilities={2025: [0.8, 0.2], 2030: [0.5, 0.5]})
    """

    models: tuple[Recruitment, ...]
    probabilities: Yearly

    def __init__(self, models: Sequence[Recruitment], *, probabilities: Numbers | Mapping[int, Numbers]) -> None:
        if not isinstance(models, list | tuple) or not models:
            raise InputError("expected a list of recruitment models", field="models")
        for model in models:
            check_recruitment(model)
        self.models, self.probabilities = tuple(models), Yearly("probabilities", probabilities, ndim=1, upper=1.0)
        for row in map(plain, self.probabilities.values):
            if row.shape[-1] != len(models):
                raise InputError(
                    f"expected {len(models)}, one for each model, got {row.shape[-1]}", field="probabilities"
                )
            sums = np.ones(1) if is_traced(row) else np.asarray(row).sum(axis=-1, keepdims=True)
            if (wrong := sums[np.abs(sums - 1) > _ROUNDING]).size:
                raise InputError(f"expected a sum of 1, got {wrong[0]:g}", field="probabilities")

    @property
    def uses_ssb(self) -> bool:
        return any(model.uses_ssb for model in self.models)

    def _draws_after(self, key: PRNGKeyArray | None, replicate: Int[Array, ""], years: int, skipped: Skipped) -> Draw:
        """The models make the draws that they would alone, and the pick has a stream of its own."""
        picking = draws.fold(key, np.uint32(_PICKING_STREAM + _depth(self)))
        picks = jax.vmap(lambda index: draws.uniform(draws.fold(picking, index)))(years_after(skipped, years))
        return picks, tuple(model._draws(key, replicate, years, skipped) for model in self.models)

    def init(self, stock: Stock) -> State:
        check_covered(self.probabilities, stock)
        return tuple(model.init(stock) for model in self.models)

    def step(self, state: State, draw: Draw, ssb: Scalar, year: Int[Array, ""]) -> tuple[Scalar, State]:
        uniform, model_draws = draw
        recruits, states = step_each(self.models, state, model_draws, ssb, year)
        return recruits[pick(uniform, self.probabilities.on(year))], states


def _depth(mixture: Mixture) -> int:
    """How deeply mixtures are nested in this one. Each depth has its own stream, so that their picks differ."""
    nodes = jax.tree.leaves(mixture.models, is_leaf=lambda node: isinstance(node, Mixture))
    return 1 + max((_depth(node) for node in nodes if isinstance(node, Mixture)), default=0)
