"""Advice on the usual slips in a rule or recruitment model of the user's own.

Nothing here refuses code that would have run: it explains a failure that has happened, or is about to.
"""

import contextlib
import dataclasses
import linecache
import re
import sys
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxproj.errors import CodeError, suggestion
from jaxproj.model.outcome import Outcome
from jaxproj.model.plan import Plan
from jaxproj.model.stock import Stock
from jaxproj.model.year import MAKING_A_PLAN, Year
from jaxproj.numerics.printing import brief

_LIBRARIES = {"equinox", "jax", "jaxlib", "jaxproj", "jaxtyping", "numpy", "optax", "pandas", "scipy"}
_OFFERS = {
    Year: ("year", "stock", "numbers", "key", "outcome", "take"),
    Plan: ("f", "pattern", "f_at_age", "with_f", "where"),
    Outcome: ("ssb", "biomass", "catch", "f", "advice", "numbers", "catch_of"),
    Stock: ("natural_mortality", "weight", "maturity", "selectivity", "ages", "fleets"),
}
_SIGNATURES = (
    "A rule has `init(self, stock)`, `step(self, state, year, plan)` and `observe(self, state, outcome)`. "
    "A recruitment model has `init(self, stock)`, `draw(self, key)` and `step(self, state, draw, ssb, year)`"
)
_WRONG_SIGNATURE = re.compile(r"\.(init|step|observe|draw)\(\) (takes|missing)")
_TRACED = "JAX runs this code once for all years and replicates, so its numbers have no values yet"
_STATE = "Give the state its first value in `init(self, stock)`, and return its next from `step` or `observe`"


class _Line(NamedTuple):
    package: str
    function: str
    file: str
    number: int

    @staticmethod
    def of(frame: FrameType, number: int) -> "_Line":
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        return _Line(package, frame.f_code.co_qualname, frame.f_code.co_filename, number)


@contextlib.contextmanager
def advising() -> Iterator[None]:
    """Turn an error that a usual slip causes within the block into advice, which quotes the user's line."""
    try:
        yield
    except Exception as error:
        lines = [_Line.of(frame, number) for frame, number in traceback.walk_tb(error.__traceback__)]
        users_lines = [i for i, line in enumerate(lines) if line.package not in (*_LIBRARIES, *sys.stdlib_module_names)]
        if not users_lines:
            if isinstance(error, TypeError) and _WRONG_SIGNATURE.search(str(error)):
                raise CodeError(f"{error}. {_SIGNATURES}") from error
            raise
        line = lines[users_lines[-1]]
        is_users_fault = all(deeper.package != "jaxproj" for deeper in lines[users_lines[-1] :])
        if isinstance(error, CodeError) and error.file is None:
            advice = str(error)
        elif not is_users_fault or (advice := _advice(error)) is None:
            raise
        if source := linecache.getline(line.file, line.number).strip():
            advice += f"\n    {source}"
        raise CodeError(advice, file=line.file, line=line.number, field=_short(line.function)) from error


def _advice(error: Exception) -> str | None:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            f"`if`, `while`, `and`, `or`, `not`, `min` and `max` need a value. {_TRACED}. Choose between numbers with "
            "`jnp.where(condition, a, b)` and between plans with `plan.where(condition, other)`, and use `&`, `|`, "
            "`~`, `jnp.minimum` and `jnp.maximum`. `harvest.Schedule` switches rules by year"
        )
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return f"NumPy needs values. {_TRACED}. Use `jax.numpy`, and make an array with `jnp.asarray` to index it"
    if isinstance(error, jax.errors.TracerIntegerConversionError) or re.search("unhashable.*Tracer", f"{error}"):
        return (
            f"an index into a list, a key of a dict and a `range` need a value. {_TRACED}. Index an array instead, "
            "as in `jnp.asarray(values)[year.year - first_year]`"
        )
    if isinstance(error, jax.errors.ConcretizationTypeError):
        return f"`float`, `int` and the functions of `math` need a value. {_TRACED}. Use `jax.numpy`, as in `jnp.exp`"
    if isinstance(error, dataclasses.FrozenInstanceError):
        return f"{error}, as fields never change. What is remembered from year to year is the state. {_STATE}"
    if isinstance(error, TypeError) and "NoneType" in str(error):
        return f"{error}. If that is the state, it is None unless `init` returns one. {_STATE}"
    if isinstance(error, AttributeError) and type(error.obj) in _OFFERS and error.name:
        return _missing_attribute_advice(type(error.obj), error.name)
    return None


def _missing_attribute_advice(kind: type, name: str) -> str:
    lacks, offers = f"the {kind.__name__.lower()} has no `{name}`", _OFFERS[kind]
    if name == "ssb" or (name in ("biomass", "catch", "retained", "discards", "catch_of", "f") and kind is not Outcome):
        return f"{lacks}. Ask what a plan would do to the stock: `year.outcome(plan).{name}`"
    return f"{lacks}; {suggestion(name, list(offers)) or 'it offers ' + ', '.join(offers)}"


def plan_and_state(rule: object, returned: Any) -> tuple[Plan, Any]:
    """Check what a rule's `step` returned."""
    plan, state = _checked_pair(rule, returned, "plan, state")
    if isinstance(state, Plan) and not isinstance(plan, Plan):
        raise _step_error(rule, "returned the state before the plan; end it with `return plan, state`")
    return _checked_plan(rule, plan), state


def plans_and_states(rule: object, returned: Any, stocks: int) -> tuple[list[Plan], Any]:
    """Check what a joint rule's `step` returned."""
    plans, states = _checked_pair(rule, returned, "plans, states")
    for name, entries in {"plan": plans, "state": states}.items():
        if not hasattr(entries, "__len__") or getattr(entries, "ndim", 1) == 0:
            raise _step_error(rule, f"must return a {name} for each of {stocks} stock(s), but gave {brief(entries)}")
    return [_checked_plan(rule, plan) for plan in plans], states


def recruits_and_state(model: object, returned: Any) -> tuple[Any, Any]:
    """Check what a recruitment model's `step` returned."""
    recruits, state = _checked_pair(model, returned, "recruits, state")
    if recruits is None:
        raise _step_error(model, "returned None in place of the recruits; end it with `return recruits, state`")
    return recruits, state


def _checked_pair(owner: object, returned: Any, names: str) -> tuple[Any, Any]:
    if isinstance(returned, Iterator) or (eqx.is_array(returned) and returned.shape[:1] == (2,)):
        returned = tuple(returned)
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return returned[0], returned[1]
    what = "nothing" if returned is None else _described(returned)
    advice = f"returned {what}; end it with `return {names}`, even if it has no use for the state"
    if names == "plan, state" and eqx.is_array_like(returned):
        advice += f". {MAKING_A_PLAN}"
    raise _step_error(owner, advice)


def _checked_plan(rule: object, plan: Any) -> Plan:
    if not isinstance(plan, Plan):
        raise _step_error(rule, f"returned {_described(plan)} in place of a plan. {MAKING_A_PLAN}")
    if jnp.size(plan.f) != 1:
        advice = "For F by age or fleet, use `plan.replace(pattern=...)`, or chain `harvest.Pattern`"
        raise _step_error(rule, f"returned a plan whose F has shape {jnp.shape(plan.f)}, and not one number. {advice}")
    return plan


def _described(value: Any) -> str:
    if eqx.is_array_like(value):
        return "an array" if jnp.ndim(value) else "a number"
    if isinstance(value, Plan):
        return "only a plan"
    if type(value) in (tuple, list):
        return f"{len(value)} value(s)"
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _step_error(owner: object, problem: str) -> CodeError:
    code = getattr(type(owner).step, "__code__", None)  # pyright: ignore[reportAttributeAccessIssue]
    place = {} if code is None else {"file": code.co_filename, "line": code.co_firstlineno}
    return CodeError(problem, field=f"{type(owner).__name__}.step", **place)


def _short(function: str) -> str:
    return function.rpartition("<locals>.")[2]


def check_state(owner: str, before: Any, after: Any, *, carried: bool) -> None:
    """Refuse a state that has changed its form. One that is `carried` into the next year must keep its types too."""
    if (difference := _difference(before, after, carried)) is not None:
        old, new = (
            eqx.tree_pformat(jax.eval_shape(lambda part=part: part), struct_as_array=True) for part in difference
        )
        if difference[0] is None:
            advice = _STATE
        elif difference[1] is None:
            advice = "Return the state from both `step` and `observe`"
        else:
            advice = "Have `init` return the same form, shapes and types as every later year: 0.0 for a float, not 0"
        raise CodeError(f"its state starts the year as {old} and ends it as {new}. {advice}", field=owner)


def _difference(before: Any, after: Any, carried: bool) -> tuple[Any, Any] | None:
    """The outermost parts in which two states differ."""
    old, old_form = jax.tree.flatten(before, is_leaf=lambda part: part is not before)  # one level only
    new, new_form = jax.tree.flatten(after, is_leaf=lambda part: part is not after)
    if old_form != new_form:
        return before, after
    if old and old[0] is before:  # a leaf
        if not carried:
            return None
        keeps_type = jnp.result_type(before) == jnp.result_type(after) or jax.typeof(before).weak_type
        return None if keeps_type and jnp.shape(before) == jnp.shape(after) else (before, after)
    return next(filter(None, (_difference(*parts, carried) for parts in zip(old, new, strict=True))), None)
