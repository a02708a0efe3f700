"""The table that describes a grid: a row for each member, with its weight and its factor levels."""

from collections.abc import Mapping, Sequence

from jaxproj.errors import InputError, Source, unknown, warn
from jaxproj.files.numbers import parse_number
from jaxproj.files.tables import read_table

_ALIASES = {"model": "member", "run": "member", "weights": "weight"}


def in_order(weights: Mapping[str, float], names: Sequence[str]) -> list[float]:
    """Weights given by name, in the members' order. Every member needs one."""
    if unmatched := weights.keys() ^ set(names):
        name = min(unmatched)
        problem = f"member {name} has none" if name in names else unknown("member", name, names)
        raise InputError(problem, field="weights")
    return [weights[name] for name in names]


def read_weights(path: Source, names: Sequence[str]) -> tuple[list[float] | None, dict[str, list[str]]]:
    """The weights and factor levels of the members named, in their order.

    The columns are `member`, an optional `weight`, and one for each factor. Every member needs exactly one row.
    """
    table = read_table(path, ["member"], aliases=_ALIASES)
    listed = [_member(cell, names) for cell in table.text("member")]
    table.refuse_repeats(member=listed)
    rows = {name: row for row, name in enumerate(listed)}
    if strangers := rows.keys() - set(names):
        first = min(strangers, key=listed.index)
        raise table.error(unknown("member", first, names), "member", rows[first])
    if missing := [name for name in names if name not in rows]:
        raise table.error(f"member {missing[0]} has no row; to leave it out, give it a weight of 0", "member")

    def weight(name: str) -> float:
        """Parse one cell as a table of its own, so that an error names the member."""
        field = f"weight of member {name}"
        cell = table.replace(
            headers={"weight": field},
            lines=[table.lines[rows[name]]],
            cells={"weight": [table.cells["weight"][rows[name]]]},
        )
        return cell.numbers("weight").item()

    weights = [weight(name) for name in names] if "weight" in table else None
    if weights is None:
        warn("has no column 'weight', so it gives only factors", file=table.path, line=table.header_line)
    elif not any(weights):
        raise InputError("all are zero", file=table.path, field="weight")
    factors = [column for column in table.cells if column not in ("member", "weight")]
    levels = {column: table.text(column) for column in factors}
    return weights, {column: [levels[column][rows[name]] for name in names] for column in factors}


def _member(cell: str, names: Sequence[str]) -> str:
    """The name that a cell stands for. A spreadsheet turns `007` into 7, and Windows ignores case."""

    def key(name: str) -> float | str:
        return name.casefold() if (number := parse_number(name)) is None else number

    alike = [] if cell in names else [name for name in names if key(name) == key(cell)]
    return alike[0] if len(alike) == 1 else cell
