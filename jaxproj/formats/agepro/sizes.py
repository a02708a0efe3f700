"""The `[GENERAL]` block, whose sizes the other blocks need."""

from typing import NamedTuple

from jaxproj import limits
from jaxproj.files.numbers import SIGNED, YEAR, count
from jaxproj.formats.agepro.lines import Lines

FLAG = count(0, 1)
_MOST_MODELS = 100


class General(NamedTuple):
    years: range
    ages: range
    simulations: int
    """The number of simulations for each bootstrap."""
    fleets: int
    models: int
    """The number of recruitment models."""
    has_discards: bool
    seed: int


def read_general(lines: Lines) -> General:
    fields = {
        "the first year": YEAR,
        "the last year": YEAR,
        "the first age": count(0, limits.AGES),
        "the last age": count(1, limits.AGES - 1),
        "simulations": count(1, limits.REPLICATES),
        "fleets": count(1, limits.FLEETS),
        "recruitment models": count(1, _MOST_MODELS),
        "discards": FLAG,
        "the seed": SIGNED._replace(whole=True),
    }
    first_year, last_year, first_age, last_age, simulations, fleets, models, discards, seed = map(
        int, lines.fields(fields)
    )
    if last_year < first_year:
        raise lines.place.error(f"the last year, {last_year}, is before the first, {first_year}")
    if last_age <= first_age:
        raise lines.place.error(f"the last age, {last_age}, is not above the first, {first_age}")
    years, ages = range(first_year, last_year + 1), range(first_age, last_age + 1)
    return General(years, ages, simulations, fleets, models, bool(discards), seed % 2**32)
