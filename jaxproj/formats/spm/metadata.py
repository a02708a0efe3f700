"""`spm_metadata.json`: format 2's declarations, as the R package spmR takes them."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from jaxtyping import Float
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.files.text import read_text
from jaxproj.formats.spm.declarations import (
    AS_FEMALES,
    AS_MALE_CATCH,
    GIVEN,
    PER_SEX,
    TOTAL,
    UNITS,
    Declaration,
    are_consecutive,
)

_ABUNDANCE_CODES = {"fish": 1, "thousand_fish": 2, "million_fish": 3}
_BIOMASS_CODES = {"kg": 1, "t": 2, "thousand_t": 3, "kt": 3}
_EMPTY_IS_MISSING = BeforeValidator(lambda value: value or None)  # R writes NULL as {} or []
_Substitute = Annotated[Literal["female_population", "mean_male_fishery"] | None, _EMPTY_IS_MISSING]


class _Weights(BaseModel):
    ages: list[int]
    values: list[Annotated[float, Field(gt=0, allow_inf_nan=False)]]


class _PopulationWeights(BaseModel):
    female: _Weights
    male: Annotated[_Weights | None, _EMPTY_IS_MISSING] = None
    male_population_substitute: _Substitute = None


class _Units(BaseModel):
    abundance: Literal["fish", "thousand_fish", "million_fish"]
    weight: Literal["kg"]
    biomass: Literal["kg", "t", "thousand_t", "kt"]


class _Species(BaseModel):
    file: str
    recruitment_basis: Literal["total", "per_sex"]
    ages: list[Annotated[int, Field(ge=0, le=limits.AGES)]] = Field(min_length=1)
    units: _Units
    population_weights: _PopulationWeights
    male_population_substitute: _Substitute = None


class _Metadata(BaseModel):
    format_version: Literal[2]
    species: list[_Species]


def read_metadata(path: Path) -> list[Declaration]:
    """Each stock's declaration, in the file's order."""
    try:
        metadata = _Metadata.model_validate_json(read_text(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(first["msg"], file=path, field=".".join(map(str, first["loc"]))) from None
    return [_declaration(species, path) for species in metadata.species]


def _declaration(species: _Species, path: Path) -> Declaration:
    def by_age(weights: _Weights, sex: str) -> Float[np.ndarray, " age"]:
        if weights.ages != species.ages or len(weights.values) != len(species.ages):
            problem = f"expected a {sex} population weight for each of the stock's ages, in their order"
            raise InputError(problem, file=path, field=species.file)
        return np.array(weights.values)

    if not are_consecutive(species.ages):
        raise InputError("expected consecutive ages, youngest first", file=path, field=species.file)
    unit = _ABUNDANCE_CODES[species.units.abundance]
    if _BIOMASS_CODES[species.units.biomass] != unit:
        numbers, biomass = UNITS[unit]
        problem = f"biomass is declared in {species.units.biomass}, but {numbers} times kg are {biomass}"
        raise InputError(problem, file=path, field=species.file)

    weights, sexes = species.population_weights, None
    substitute = species.male_population_substitute or weights.male_population_substitute
    female = by_age(weights.female, "female")
    if weights.male is not None:
        origin, male = GIVEN, by_age(weights.male, "male")
    elif substitute == "mean_male_fishery":
        origin, male = AS_MALE_CATCH, None
    else:
        origin, male = AS_FEMALES, female
        if substitute is None:
            sexes = 1  # only a one-sex stock may leave out both the male weights and their substitute
    basis = PER_SEX if species.recruitment_basis == "per_sex" else TOTAL
    return Declaration(path, species.file, sexes, basis, unit, origin, species.ages[0], female, male)
