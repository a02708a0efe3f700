"""The units that a user names for a report."""

from collections.abc import Mapping

from jaxproj.errors import InputError, unknown

WEIGHTS = ("ssb", "biomass", "catch")
QUANTITIES = (*WEIGHTS, "recruits")


def named_units(units: str | Mapping[str, str] | None, field: str = "units") -> dict[str, str]:
    """The unit of each quantity that is named. One name alone is that of SSB, biomass and catch."""
    if units is None:
        return {}
    named = dict.fromkeys(WEIGHTS, units) if isinstance(units, str) else units
    if not isinstance(named, Mapping) or not all(isinstance(unit, str) and unit.strip() for unit in named.values()):
        raise InputError(f"expected a name such as 'kt', or one for each quantity, got {units!r}", field=field)
    if misnamed := [quantity for quantity in named if quantity not in QUANTITIES]:
        raise InputError(unknown("quantity", misnamed[0], QUANTITIES), field=field)
    return {quantity: unit.strip() for quantity, unit in named.items()}
