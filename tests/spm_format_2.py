"""Rewriting a synthetic SPM folder in input format 2."""

import json

import numpy as np

from tests.editing import copy_example, scale_rows

AGES = 30  # of the groundfish example


def population_weights(ages):
    """Females' and males', unlike any weight in the stock files."""
    female = 0.07 * np.arange(1, ages + 1)
    return female, 0.5 * female


def record(name, *, sexes=2, ages=AGES, basis=2, unit=3, first_age=1):
    rows = np.arange(first_age, first_age + ages), *population_weights(ages)
    return [f"{name} {sexes} {ages} {basis} {unit} 1 {unit} 0", *(" ".join(map(str, row.tolist())) for row in rows)]


def block(*records):
    return [f"SPMR_INPUT_V2 2 {len(records)}", *(line for lines in records for line in lines), "END_SPMR_INPUT_V2"]


def declare_inline(path, **settings):
    path.write_text(path.read_text() + "".join(f"\n# {line}" for line in block(record(path.name, **settings))))


def metadata(name, *, ages=AGES, basis=2, first_age=1):
    labels = list(range(first_age, first_age + ages))
    weights = zip(("female", "male"), population_weights(ages), strict=True)
    species = {
        "file": name,
        "recruitment_basis": "per_sex" if basis == 2 else "total",
        "ages": labels,
        "units": {"abundance": "million_fish", "weight": "kg", "biomass": "thousand_t"},
        "population_weights": {sex: {"ages": labels, "values": row.tolist()} for sex, row in weights},
    }
    return {"format_version": 2, "species": [species]}


def add_male_spawning_weights(path):
    path.write_text(path.read_text().replace("# catch weight", f"{'9 ' * AGES}\n# catch weight"))


def groundfish(parent, where="inline", *, male_row=True, basis=2, first_age=1):
    """The groundfish example, with its declarations `"inline"`, in the `"dat"` file or in the `"json"` one."""
    folder = copy_example("groundfish", parent)
    path, settings = folder / "groundfish.dat", {"basis": basis, "first_age": first_age}
    if basis == 1:
        scale_rows(path, "recruits", 2)
    if male_row:
        add_male_spawning_weights(path)
    if where == "inline":
        declare_inline(path, **settings)
    elif where == "dat":
        (folder / "spm_input_v2.dat").write_text("\n".join(block(record(path.name, **settings))))
    else:
        (folder / "spm_metadata.json").write_text(json.dumps(metadata(path.name, **settings)))
    return folder
