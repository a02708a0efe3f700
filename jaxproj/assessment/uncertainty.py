"""An assessment's own uncertainty: a covariance or a chain of its estimates, from which members are drawn."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxproj import limits
from jaxproj.assessment.base import Assessment
from jaxproj.assessment.drawn import Draws, Sample
from jaxproj.assessment.ofl import Ofl, OflBasis, catches_at_spr
from jaxproj.assessment.shifts import Multipliers, Shifts, Walk, relative, undepleted, walked
from jaxproj.errors import InputError, Source
from jaxproj.numerics.arrays import whole
from jaxproj.runtime.batching import padded_blocks
from jaxproj.runtime.programs import compiled

T = TypeVar("T")

_BLOCK = 256  # draws in one call, so that one program serves for any number of them
_STEP = 0.01  # standard deviations, for a slope by differences that float32 can resolve too
_ROUNDED = 0.05  # the most negative eigenvalue that the rounding of a matrix of correlations explains


@dataclass(frozen=True, kw_only=True, repr=False)
class Uncertainty:
    """A draw is the `centre`, plus a standard normal multiple of each of the `directions`; or a row of the `chain`."""

    about: str
    """Where it is from, such as "the covariance in ss.cor"."""
    caveat: str
    """Sentences on what the members hold at the point estimate."""
    walk: Walk
    centre: Shifts
    directions: Shifts
    """For a chain they are those of its covariance, which only derivatives use."""
    chain: Shifts | None = None
    ofl: Ofl | None = None

    @classmethod
    def of_numbers(
        cls,
        assessment: Assessment,
        directions: Float[np.ndarray, "direction age"],
        about: str,
        *,
        are_medians: bool = False,
    ) -> Self:
        """Lognormal starting numbers, whose means or medians are the estimates."""
        base = assessment.base
        numbers = np.broadcast_to(directions[:, None], (len(directions), *base.numbers.shape))
        centre = np.zeros(base.numbers.shape) if are_medians else -np.sum(numbers**2, axis=0) / 2
        recruits = numbers[:, 0, :1], centre[0, :1]
        return cls(
            about=about,
            caveat="Only the starting numbers are drawn.",
            walk=Walk(base, None, np.zeros(0), np.zeros(1, bool), np.ones(base.numbers.shape, bool)),
            centre=Shifts.none(base, 0)._replace(numbers=centre, recruits=recruits[1]),
            directions=Shifts.none(base, 0, len(directions))._replace(numbers=numbers, recruits=recruits[0]),
        )

    @property
    def most_members(self) -> int:
        """How many distinct ones there can be."""
        return limits.MEMBERS if self.chain is None else len(self.chain.r0)

    def sample(self, assessment: Assessment, members: int, seed: int) -> Draws:
        """`Assessment.sample`."""
        limits.check_size("members", count := whole("members", members, lower=1), limits.MEMBERS)
        seed = whole("seed", seed, lower=0)
        if self.chain is None:
            shifts = self.shifts_at(np.random.default_rng(seed).standard_normal((count, len(self.directions.r0))))
        else:
            shifts = _rows(self.chain, np.arange(count) * self.most_members // count)
        members_drawn = self.multipliers(shifts)
        return Draws.of(
            Sample(
                estimate=assessment,
                about=self.about,
                caveat=self.caveat,
                multipliers=members_drawn,
                find_undepleted=lambda: self._undepleted(members_drawn),
                find_ofl=lambda: None if self.ofl is None else self.ofl.table(self._ofls(members_drawn, shifts)),
            )
        )

    def shifts_at(self, normals: Any, *, is_centred: bool = True) -> Shifts:
        """The draws at some standard normal deviates, which have a last axis of directions."""
        xp = np if isinstance(normals, np.ndarray) else jnp
        shifts = jax.tree.map(lambda rows: xp.tensordot(normals, rows, 1), self.directions)
        return jax.tree.map(xp.add, shifts, self.centre) if is_centred else shifts

    def multipliers(self, shifts: Shifts) -> Multipliers:
        """The member of each of some draws."""
        with_estimate = jax.tree.map(lambda rows: np.concatenate([0 * rows[:1], rows]), shifts)
        members = _in_blocks(walked, self.walk, with_estimate)
        return relative(_rows(members, np.s_[1:]), _rows(members, 0))

    def matching_yield(self, basis: OflBasis, drawn: Float[np.ndarray, " direction"]) -> Self:
        """With a factor on catch weights that gives the long-run catch at an SPR the shifts `drawn` for it.

        The factor stands in for selectivity and weight at age, as the one on spawning output does for growth.
        """
        steps = self.shifts_at(_STEP * np.eye(len(drawn) + 1, len(drawn), -1), is_centred=False)
        members = self.multipliers(steps)
        catches = _in_blocks(catches_at_spr, basis, (members, np.ones(len(steps.r0)))).long_run
        if not (catches > 0).all():  # the SPR is too low to sustain any
            return self
        missing = drawn - np.log(catches[1:] / catches[0]) / _STEP
        return dataclasses.replace(self, directions=self.directions._replace(catch_weight=missing))

    def _ofls(self, members: Multipliers, shifts: Shifts) -> Float[np.ndarray, " member"]:
        assert self.ofl is not None
        return _in_blocks(catches_at_spr, self.ofl.basis, (members, np.exp(shifts.ofl_spr))).ofl

    def _undepleted(self, members: Multipliers) -> tuple[np.ndarray, np.ndarray] | None:
        if self.walk.history is None:
            return None
        with_estimate = jax.tree.map(lambda rows: np.concatenate([np.ones_like(rows[:1]), rows]), members)
        return jax.tree.map(lambda rows: rows[1:] / rows[0], _in_blocks(undepleted, self.walk, with_estimate))

    def __repr__(self) -> str:
        return f"Uncertainty({self.about})"


def ofls_at(basis: OflBasis, sprs: Float[np.ndarray, " spr"], years: int) -> Float[np.ndarray, " spr"]:
    """The OFL of a point estimate with a history of so many `years`, at each of some SPRs."""
    members = Multipliers.of(Shifts.none(basis.stock, years, len(sprs)))
    return _in_blocks(catches_at_spr, basis._replace(spr=1.0), (members, sprs)).ofl


def directions_of(
    sd: Float[np.ndarray, " value"], correlation: Float[np.ndarray, "value value"], file: Source
) -> Float[np.ndarray, "direction value"]:
    """Independent directions of one standard deviation each, which together have this covariance.

    Such a matrix is often singular, and its rounding then leaves eigenvalues below zero. Those are dropped.
    """
    sizes, vectors = np.linalg.eigh(correlation)
    if sizes.size and sizes[0] < -_ROUNDED:
        raise InputError(f"is no covariance, since its correlations have an eigenvalue of {sizes[0]:.2g}", file=file)
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(sizes))])  # libraries differ in signs
    root = (vectors * np.sqrt(np.maximum(sizes, 0.0)))[:, sizes > 1e-9].T[::-1]
    return root * sd / np.linalg.norm(root, axis=0)


def _rows(tree: T, index: Any) -> T:
    return jax.tree.map(lambda rows: rows[index], tree)


def _in_blocks(function: Callable[[Any, Any], T], shared: Any, rows: Any) -> T:
    """Call `function(shared, row)` on every row, a block at a time, and stack the results as NumPy arrays."""
    count = len(jax.tree.leaves(rows)[0])
    blocks = [_on_block(function, shared, _rows(rows, index)) for index in padded_blocks(count, _BLOCK)]
    return jax.tree.map(lambda *parts: np.concatenate(parts, dtype=float)[:count], *blocks)


@compiled
def _on_block(function: Callable[[Any, Any], T], shared: Any, rows: Any) -> T:
    return jax.vmap(lambda row: function(shared, row))(rows)
