"""Replacing the numbers of a rule, model or curve, and checking those that did not pass through its constructor."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxproj.errors import InputError, unknown
from jaxproj.model.members import ByMember, plain
from jaxproj.model.parameters import Yearly
from jaxproj.model.stock import Stock, check_bounds
from jaxproj.numerics.arrays import passes_checks
from jaxproj.numerics.printing import Printed
from jaxproj.numerics.roots import Status
from jaxproj.runtime.caller import is_transformed

_CHECKED = ("jaxproj.model.biology.", "jaxproj.model.harvest.", "jaxproj.model.recruitment.")


def replaced(part: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of a rule, model or curve, made by its constructor with some arguments changed."""
    parameters = inspect.signature(type(part).__init__).parameters
    if others := changes.keys() - list(parameters)[1:]:
        raise InputError(unknown(f"argument of {type(part).__name__}", min(others), list(parameters)[1:]))
    if not _is_built_in(part):
        return dataclasses.replace(part, **changes)
    return _constructed(type(part), _reconstructed(part._as_arguments()) | dict(changes))


def check_values(part: Any) -> None:
    """Raise any error that constructing `part` with its present values would. A user's own class is taken on trust."""
    _reconstructed(part)


def check_leaf_shapes(part: Any) -> None:
    """`check_values` for shapes alone. This adds nothing to a program that is being traced."""
    eqx.filter_eval_shape(check_values, part)


def flag_invalid(status: Int[Array, "..."], stock: Stock, *parts: Any) -> Int[Array, "..."]:
    """`status`, or `INVALID_INPUT` if the caller's `jit`, `grad` or `vmap` has kept a bad value from being refused."""
    if not is_transformed():
        return status
    is_valid = passes_checks(lambda: (check_bounds(stock), check_values((stock.changes, *parts))))
    return jnp.where(is_valid, status, jnp.asarray(Status.INVALID_INPUT, status.dtype))


def _reconstructed(part: Any) -> Any:
    """Build a built-in part again through its constructor, innermost parts first."""
    if isinstance(part, Yearly):
        return part._as_written()
    if type(part) is tuple:
        return tuple(map(_reconstructed, part))
    if type(part) is dict:
        return {key: _reconstructed(value) for key, value in part.items()}
    if isinstance(part, ByMember) and isinstance(plain(part), Printed):
        for member in range(len(part)):
            _reconstructed(part[member])
    return _constructed(type(part), _reconstructed(part._as_arguments())) if _is_built_in(part) else part


def _is_built_in(part: Any) -> bool:
    return isinstance(part, Printed) and type(part).__module__.startswith(_CHECKED)


def _constructed(kind: type, arguments: Mapping[str, Any]) -> Any:
    listed, named = (), {}
    for name, parameter in inspect.signature(kind.__init__).parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            listed = arguments[name]
        elif arguments.get(name) is not None:
            named[name] = arguments[name]
    return kind(*listed, **named)
