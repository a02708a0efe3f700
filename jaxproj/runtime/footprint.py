"""How much memory a function takes for each item that it is mapped over, read from its traced program."""

import math
from collections.abc import Sequence
from typing import Any

from jax.extend.core import Var


def mapped_bytes(jaxpr: Any, mapped: Sequence[bool]) -> int:
    """The most bytes that are alive at once, among the values that depend on the `mapped` arguments.

    XLA fuses many of those values away, and keeps two copies of others, so this is a guide within a small factor.
    """
    varying = {variable for variable, is_mapped in zip(jaxpr.invars, mapped, strict=True) if is_mapped}
    last_use = {atom: index for index, each in enumerate(jaxpr.eqns) for atom in _variables(each.invars)}
    last_use |= dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns))
    alive = peak = sum(map(_bytes, varying))
    for index, equation in enumerate(jaxpr.eqns):
        flags = [isinstance(atom, Var) and atom in varying for atom in equation.invars]
        if not any(flags):
            continue
        varying.update(equation.outvars)
        alive += sum(map(_bytes, equation.outvars))
        # The arguments of a loop's body or of a branch line up with the last operands.
        within = [mapped_bytes(inner, _last(flags, len(inner.invars))) for inner in _programs_in(equation)]
        peak = max(peak, alive + max(within, default=0))
        touched = _variables([*equation.invars, *equation.outvars]) & varying
        alive -= sum(_bytes(variable) for variable in touched if last_use.get(variable, index) == index)
    return peak


def _programs_in(equation: Any) -> list[Any]:
    values = (item for value in equation.params.values() for item in (value if isinstance(value, tuple) else [value]))
    return [getattr(value, "jaxpr", value) for value in values if hasattr(value, "eqns")]


def _last(flags: list[bool], count: int) -> list[bool]:
    return ([True] * count + flags)[len(flags) :]


def _variables(atoms: Sequence[Any]) -> set[Var]:
    return {atom for atom in atoms if isinstance(atom, Var)}


def _bytes(variable: Var) -> int:
    aval: Any = variable.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "shape") else 0
