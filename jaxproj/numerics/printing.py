"""Printing pytrees with their numbers, where Equinox would show only the shapes."""

import dataclasses
import inspect
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import wadler_lindig as wl

from jaxproj.runtime.unstable import is_tracer

_WIDTH, _INDENT, _BRIEF = 100, 4, 60
_MOST_LISTED = 12  # numbers of one array


class Printed(eqx.Module):
    """Prints as the call that would make it, with six digits of each number and a summary of each long array.

    >>> class Quota(Printed):
    ...     share: float
    ...     history: np.ndarray
    >>> Quota(2 / 3, np.arange(20.0))
    Quota(share=0.666667, history=<20 values from 0 to 19, mean 9.5>)
    """

    def __repr__(self) -> str:
        return printed(self)

    def _as_arguments(self) -> dict[str, Any]:
        """What to print, by the constructor's names. Override it where those are not the fields'."""
        fields = (field.name for field in dataclasses.fields(self) if field.repr)
        return {name: getattr(self, name) for name in fields if hasattr(self, name)}

    def _as_written(self) -> Any:
        """What to print in its place, if users write it as something plainer."""
        return self


class Text(str):
    """Prints as it is, without quotes."""


class Call(NamedTuple):
    """Prints as a function called on one argument."""

    function: str
    argument: Any


def printed(tree: Any) -> str:
    """Any pytree as text, over several lines if it is long."""
    return wl.pformat(_document(tree), width=_WIDTH)


def brief(value: object) -> str:
    """The start of what a value prints as, on one line, for an error's message."""
    text = " ".join(printed(value).split())
    return text if len(text) <= _BRIEF else f"{text[:_BRIEF]}..."


def array_text(array: Any, size: str | None = None) -> str:
    """An array's numbers; or if there are many, its `size` in words with their range and mean."""
    if not _has_values(array):
        return eqx.tree_pformat(array)
    values = np.asarray(array)
    if values.size <= _MOST_LISTED:
        return _listed(values.tolist())
    size = size or f"{' x '.join(map(str, values.shape))} values"
    if (missing := np.isnan(values)).all():
        return f"<{size}, all nan>"
    known = values[~missing]
    remark = f", {missing.sum()} nan" if missing.any() else ""
    if known.min() == known.max():
        return f"<{size}{remark}, {'the rest' if remark else 'all'} {_listed(known[0].item())}>"
    with np.errstate(invalid="ignore"):  # infinities of both signs have no mean
        low, high, mean = (_listed(value.item()) for value in (known.min(), known.max(), known.mean()))
    return f"<{size} from {low} to {high}, mean {mean}{remark}>"


def _has_values(array: Any) -> bool:
    """False for a tracer, a random key, the derivative of an integer, or an array spread over other machines."""
    if is_tracer(array) or not (eqx.is_array(array) and isinstance(array.dtype, np.dtype)):
        return False
    is_here = not isinstance(array, jax.Array) or (not array.is_deleted() and array.is_fully_addressable)
    return is_here and array.dtype.kind in "biuf"


def _listed(values: list | float) -> str:
    if isinstance(values, list):
        return f"[{', '.join(map(_listed, values))}]"
    if not isinstance(values, float):
        return str(values)
    return f"{values:.0f}" if 1e5 <= abs(values) < 1e12 else f"{values + 0.0:.6g}"  # adding zero drops the sign of -0


def _document(tree: Any) -> wl.AbstractDoc:
    return wl.pdoc(tree, indent=_INDENT, custom=_custom_document)


def _custom_document(node: Any) -> wl.AbstractDoc | None:
    if isinstance(node, float):
        return wl.TextDoc(_listed(node))
    if eqx.is_array(node):
        return wl.TextDoc(array_text(node))
    if isinstance(node, Text):
        return wl.TextDoc(node)
    if isinstance(node, Call):
        return _call(node.function, [_document(node.argument)])
    if not isinstance(node, Printed):
        return None
    if (written := node._as_written()) is not node:
        return _document(written)
    return _call(type(node).__name__, _arguments(node))


def _call(name: str, arguments: list[wl.AbstractDoc]) -> wl.AbstractDoc:
    return wl.bracketed(wl.TextDoc(f"{name}("), arguments, wl.comma, wl.TextDoc(")"), _INDENT)


def _arguments(node: Printed) -> list[wl.AbstractDoc]:
    """The arguments in the constructor's order. A number is always shown, an option only if it is not the default."""
    values, parameters = node._as_arguments(), inspect.signature(type(node).__init__).parameters
    documents = []
    for name in dict.fromkeys([*(name for name in parameters if name in values), *values]):
        value, parameter = values[name], parameters.get(name)
        default = None if parameter is None else parameter.default
        if parameter is not None and parameter.kind is parameter.VAR_POSITIONAL and isinstance(value, tuple):
            documents += map(_document, value)
        elif value is None and default is not inspect.Parameter.empty:
            continue
        elif not (type(value) is type(default) and _is_option(value) and value == default):
            documents.append(wl.TextDoc(f"{name}=") + _document(value))
    return documents


def _is_option(value: object) -> bool:
    return isinstance(value, str | bool) or (isinstance(value, tuple) and not value)
