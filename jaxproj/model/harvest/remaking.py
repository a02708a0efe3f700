"""Checking a rule whose numbers were replaced, and so have not passed through its constructors."""

import inspect
from typing import Any

from jaxproj.model.harvest.catches import Catch
from jaxproj.model.harvest.rule import Rule
from jaxproj.model.members import ByMember, plain
from jaxproj.model.parameters import Yearly


def check_values(rule: Any) -> None:
    """Raise the error that writing the rule with these values would. A user's own rule is taken on trust."""
    _remade(rule)


def _remade(part: Any) -> Any:
    if isinstance(part, Yearly):
        return part._as_written()
    if type(part) is tuple:
        return tuple(map(_remade, part))
    if type(part) is dict:
        return {key: _remade(value) for key, value in part.items()}
    if isinstance(part, ByMember) and isinstance(plain(part), Rule):
        for member in range(len(part)):
            _remade(part[member])
    if not isinstance(part, Rule | Catch) or not type(part).__module__.startswith(f"{__package__}."):
        return part
    given, parameters = _remade(part._as_arguments()), inspect.signature(type(part).__init__).parameters
    listed = [given.pop(name) for name, kind in parameters.items() if kind.kind is kind.VAR_POSITIONAL]
    return type(part)(*sum(listed, ()), **{name: given[name] for name in parameters if given.get(name) is not None})
