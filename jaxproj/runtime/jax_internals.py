"""Everything in `runtime` that rests on a part of JAX with no promise of stability. Check it at each new release."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.extend.core import Var


class SerialisedExecutable(NamedTuple):
    """A compiled function in a form that can be pickled."""

    payload: tuple
    device_ids: list[int]


def serialise(executable: Any) -> SerialisedExecutable:
    device_ids = [device.id for device in executable.runtime_executable().local_devices()]
    return SerialisedExecutable(serialize_executable.serialize(executable), device_ids)


def deserialise(serialised: SerialisedExecutable) -> jax.stages.Compiled:
    devices = [device for device in jax.devices() if device.id in serialised.device_ids]
    return serialize_executable.deserialize_and_load(*serialised.payload, execution_devices=devices)


def platform_version(device: Any) -> str:
    """The version of a device's runtime, such as CUDA's."""
    return device.client.platform_version


def mapped_bytes(traced: Any, mapped: Sequence[bool]) -> int:
    """The most bytes that are alive at once in a jaxpr, among the values that depend on the `mapped` arguments.

    XLA fuses many of those values away, and keeps two copies of others, so this is a guide within a small factor.
    """
    jaxpr = _without_constants(traced)
    varying = {variable for variable, is_mapped in zip(jaxpr.invars, mapped, strict=True) if is_mapped}
    last_use = {atom: index for index, equation in enumerate(jaxpr.eqns) for atom in _variables(equation.invars)}
    last_use |= dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns))
    alive = peak = sum(map(_bytes, varying))
    for index, equation in enumerate(jaxpr.eqns):
        is_varying = [isinstance(atom, Var) and atom in varying for atom in equation.invars]
        if not any(is_varying):
            continue
        varying.update(equation.outvars)
        alive += sum(map(_bytes, equation.outvars))
        # The arguments of a loop's body or of a branch line up with the last operands.
        within = [mapped_bytes(inner, _last(is_varying, len(inner.invars))) for inner in _jaxprs_in(equation)]
        peak = max(peak, alive + max(within, default=0))
        touched = _variables([*equation.invars, *equation.outvars]) & varying
        alive -= sum(_bytes(variable) for variable in touched if last_use.get(variable, index) == index)
    return peak


def _without_constants(traced: Any) -> Any:
    """The open jaxpr of one that may be closed."""
    return getattr(traced, "jaxpr", traced)


def _jaxprs_in(equation: Any) -> list[Any]:
    """The bodies and branches among an equation's parameters."""
    values = (item for value in equation.params.values() for item in (value if isinstance(value, tuple) else [value]))
    return [_without_constants(value) for value in values if hasattr(value, "eqns")]


def _last(flags: list[bool], count: int) -> list[bool]:
    """The last `count` flags, padded in front with true ones."""
    return ([True] * count + flags)[len(flags) :]


def _variables(atoms: Sequence[Any]) -> set[Var]:
    return {atom for atom in atoms if isinstance(atom, Var)}


def _bytes(variable: Var) -> int:
    aval: Any = variable.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "shape") else 0
