"""The kinds of value that a key can have, and the base class of every table."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    StrictInt,
    Tag,
)


def _in_order(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError("the first should not come after the last")
    return pair


def _as_year(key: str) -> int:
    if not key.isdecimal():
        raise ValueError("expected a year as the key")
    return int(key)


def _as_selectors(value: Any) -> list[str | int]:
    selectors = value if isinstance(value, list) else [value]
    if not all(type(selector) in (str, int) for selector in selectors):
        raise ValueError('expected fleets by name, number, range such as "3-7", pattern or group')
    return selectors


def as_list(names: str | list[str]) -> list[str]:
    """The value of a key that takes one name or a list of them."""
    return [names] if isinstance(names, str) else names


def _kind(value: Any) -> str:
    """Tells the arms of a union apart by TOML type, so that a complaint is about the arm that was meant."""
    return {dict: "<table>", list: "<list>", tuple: "<list>", str: "<text>"}.get(type(value), "<number>")


Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Span = Annotated[tuple[StrictInt, StrictInt], Strict(False), AfterValidator(_in_order)]  # TOML has only lists
Year = Annotated[str, AfterValidator(_as_year)]
Average = Literal["arithmetic", "geometric", "product"]
Unit = Literal["weight", "numbers", "retained"]
Fleets = Annotated[list[Any], BeforeValidator(_as_selectors)]
"""Selectors as they are read, and names once `with_fleet_names` has resolved them."""

NumberArm = Annotated[Amount, Tag("<number>")]
ShareArm = Annotated[Share, Tag("<number>")]
ByYearArm = Annotated[dict[Year, Amount], Field(min_length=1), Tag("<table>")]
TextArm = Annotated[str, Tag("<text>")]
BY_KIND = Discriminator(_kind, custom_error_type="kind", custom_error_message="This kind of value does not fit here")
Yearly = Annotated[NumberArm | ByYearArm, BY_KIND]
Named = Annotated[NumberArm | TextArm, BY_KIND]
NamedOrYearly = Annotated[NumberArm | ByYearArm | TextArm, BY_KIND]
Scalars = Annotated[NumberArm | Annotated[list[Amount], Tag("<list>")], BY_KIND]
OneOrMore = Annotated[TextArm | Annotated[list[str], Tag("<list>")], BY_KIND]
Names = Annotated[list[str], Field(min_length=1)]
Window = Annotated[Annotated[int, Tag("<number>")] | Annotated[Span, Tag("<list>")], BY_KIND]


class Keys(BaseModel):
    """A table whose keys are all known, and whose values are of their own TOML type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)
