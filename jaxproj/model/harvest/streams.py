"""Separate random numbers for each source of error in a rule.

Sources are numbered within their kind, in the order written. So a step that draws nothing, or draws another kind of
error, changes no draw, and scenarios go on sharing their random numbers.
"""

from collections import Counter
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxproj.model.harvest.combinations import Schedule
from jaxproj.model.harvest.from_data import FromData
from jaxproj.model.harvest.rule import Keyed, Rule, is_users
from jaxproj.model.harvest.trend import IndexTrend
from jaxproj.model.harvest.uncertainty import ImplementationError, ObservationError
from jaxproj.numerics.arrays import with_fields

T = TypeVar("T")
_ERRORS = (ObservationError, ImplementationError, IndexTrend | FromData)


def with_streams(rule: T) -> T:
    """The rule or joint rule, with each of its errors numbered, and keys of their own for the user's rules."""
    return _numbered(rule, Counter(), within_users=False)


def _numbered(rule: Any, counts: Counter[Any], *, within_users: bool) -> Any:
    """Number the errors in a rule. `counts` holds how many of each kind come before it, and is updated in place."""
    hides_parts = within_users or is_users(rule)
    if isinstance(rule, Schedule):
        # One period is in force at a time, so an error in each continues the same series.
        before, periods = counts.copy(), []
        for period in rule.rules:
            in_period = Counter(dict(before) | {Keyed: counts[Keyed]})
            periods.append(_numbered(period, in_period, within_users=hides_parts))
            counts |= in_period
        numbered = with_fields(rule, rules=tuple(periods))
    else:
        numbered = rule
        for kind in _ERRORS:
            if isinstance(rule, kind) and not (isinstance(rule, IndexTrend) and (rule.survey or rule).sigma is None):
                numbered = with_fields(rule, source=counts[kind])
                counts[kind] += 1
        numbered = _with_parts_numbered(numbered, counts, within_users=hides_parts)
    if within_users or not isinstance(rule, Rule) or not is_users(rule):
        return numbered
    counts[Keyed] += 1
    return Keyed(numbered, counts[Keyed] - 1)


def _with_parts_numbered(rule: T, counts: Counter[Any], *, within_users: bool) -> T:
    def numbered(node: Any) -> Any:
        return _numbered(node, counts, within_users=within_users) if isinstance(node, Rule) else node

    fields, structure = eqx.tree_flatten_one_level(rule)
    fields = jax.tree.map(numbered, fields, is_leaf=lambda node: isinstance(node, Rule))
    return jax.tree.unflatten(structure, fields)
