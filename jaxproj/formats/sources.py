"""`read`: finding the assessments at a path, whatever their format."""

import dataclasses
import importlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from jaxproj import limits
from jaxproj.assessment.assessments import Assessments, members_of
from jaxproj.assessment.base import Assessment, RegionChoice, check_regions
from jaxproj.errors import InputError, Source, unknown, warn_unused
from jaxproj.files.results_folder import MANIFEST
from jaxproj.files.text import matching
from jaxproj.formats.member_weights import in_order
from jaxproj.model.stock import outline
from jaxproj.provenance import note, recording
from jaxproj.runtime.progress import track

# A reader is a module under jaxproj.formats with:
#   DESCRIPTION  what it looks for, for messages;
#   OPTIONS      the names of its keyword options;
#   find(path)   the entry files that this file or folder holds in its format, often none;
#   read(entry, **options)  the Assessments in one entry file, as a list.
_READERS = (
    "spm.assessment",
    "ss3.assessment",
    "mfcl.reader",
    "plain_tables",
    "agepro.assessment",
    "ices.taf",
    "ices.r_files",
    "ices.lowestoft",
)
_FOR_ALL = {"regions", "fbar"}  # the options that any format takes


class _Entry(NamedTuple):
    """The file by which an assessment is found, and the reader of its format."""

    reader: ModuleType
    path: Path


def read(
    source: Source | Sequence[Source],
    *,
    bootstraps: Source | Sequence[Source] | None = None,
    point_estimate: str | None = None,
    weights: Sequence[float] | Mapping[str, float] | None = None,
    factors: Mapping[str, Sequence[str]] | None = None,
    regions: RegionChoice | None = None,
    fbar: tuple[int, int] | None = None,
    **options: Any,
) -> Any:
    """Read an `Assessment`, or `Assessments` where there are several. The format is detected.

    Args:
        source: A file, a folder, a folder of folders, a pattern such as `"boot/Report_*.sso"`, or a list.
        bootstraps: The members, in the same forms, when `source` is their point estimate.
        point_estimate: The name of the member that is the point estimate, if it is among them.
        weights: The members' weights, in order or by name.
        factors: For each factor of a grid, the level of each member.
        regions: `"keep"` or `"pool"` MULTIFAN-CL's regions. Default: they are kept.
        fbar: The first and last age of Fbar, which F then means. Default: the source's own, if it has any.
        **options: The format's own options, listed in the manual's page on inputs.

    >>> import jaxproj as jp
    >>> jp.read(jp.example_path("groundfish")).stock().ages
    range(1, 31)
    """
    if check_regions(regions) is not None:
        options["regions"] = regions
    if fbar is not None:
        options["fbar"] = fbar
    members, fit = _read_all(source, options), None
    if bootstraps is not None:
        if len(members) > 1:
            raise InputError(f"expected one point estimate, found {len(members)}", field="source")
        fit, members = members[0], _read_all(bootstraps, options, skip=members[0].path)
        _check_alike(fit, members)
    elif len(fits := [member for member in members if not member._is_draw]) == 1 < len(members):
        fit, members = fits[0], [member for member in members if member._is_draw]
        _check_alike(fit, members)
    elif len(members) == 1 and weights is None and not factors and point_estimate is None:
        return members[0]
    names = [member.name for member in members]
    if point_estimate is not None:
        if str(point_estimate) not in names:
            raise InputError(unknown("member", point_estimate, names[:20]), field="point_estimate")
        fit = members[names.index(str(point_estimate))]
    if isinstance(weights, Mapping):
        weights = in_order(weights, names)
    return Assessments(members=tuple(members), weights=weights, factors=factors or {}, point_estimate=fit)


def read_members(source: Source | Sequence[Source] | Assessment | Assessments, **options: Any) -> Assessments:
    """The members of a source, read unless they already are, and noted in every open record.

    An option that is `None` counts as not given.
    """
    regions = options.pop("regions", None)
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, Assessment | Assessments):
        if options:
            raise InputError("is an option for reading, but the source is already read", field=min(options))
        members = members_of(source.with_regions(regions))
    else:
        members = members_of(read(source, regions=regions, **options))
    note(members.provenance)
    return members


def _read_all(source: Source | Sequence[Source], options: dict[str, Any], skip: Path | None = None) -> list[Assessment]:
    """Every assessment at `source`, except in the file `skip`: a point estimate that lies among its bootstraps."""
    patterns: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    paths = [path for pattern in patterns for path in matching(pattern)]
    entries = [entry for path in paths for entry in _entries(path)]
    if skip is not None:
        entries = [entry for entry in entries if not entry.path.samefile(skip)]
    if not entries:
        raise InputError("found no assessment to read", field="source" if skip is None else "bootstraps")
    limits.check_size("members", len(entries), limits.MEMBERS)
    accepted = {option for reader, _ in entries for option in reader.OPTIONS}
    if "regions" not in accepted:
        warn_unused("only MULTIFAN-CL's regions can be pooled", regions=options.get("regions") == "pool")
    if unaccepted := options.keys() - accepted - _FOR_ALL:
        option = min(unaccepted)
        raise InputError(unknown("option for this format", option, sorted(accepted)), field=option)

    members = []
    for reader, path in track(entries, "reading"):
        with recording() as record:
            in_file = reader.read(path, **{name: value for name, value in options.items() if name in reader.OPTIONS})
        members += [dataclasses.replace(member, provenance=record).with_fbar(options.get("fbar")) for member in in_file]
    if len({member.base.maturity_in_weight for member in members}) > 1:  # so that they can be projected together
        members = [member._with_maturity_in_weight() for member in members]
    return _with_distinct_names(members)


def _with_distinct_names(members: Sequence[Assessment]) -> list[Assessment]:
    """Name members by their paths, where their files or folders have the same name."""
    repeats = Counter(member.name for member in members)
    places = Counter(str(member.path) for member in members)
    return [
        dataclasses.replace(m, name=m.path.as_posix()) if repeats[m.name] > 1 and places[str(m.path)] == 1 else m
        for m in members
    ]


def _entries(path: Path) -> list[_Entry]:
    """The entry files at a path, or else in each of its subfolders."""

    def readers() -> Iterator[ModuleType]:
        return (importlib.import_module(f"jaxproj.formats.{name}") for name in _READERS)

    def entries_at(place: Path) -> list[_Entry]:
        """The entry files of the first reader that finds any."""
        try:
            for reader in readers():
                if files := reader.find(place):
                    return [_Entry(reader, file) for file in files]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", file=place) from None
        return []

    if entries := entries_at(path):
        return entries
    folders = sorted(p for p in path.iterdir() if p.is_dir() and _may_be_member(p)) if path.is_dir() else []
    by_folder = {folder: entries_at(folder) for folder in folders}
    expected = "expected " + ", or ".join(reader.DESCRIPTION for reader in readers())
    if not any(by_folder.values()):
        raise InputError(f"holds no assessment; {expected}", file=path)
    for folder, entries in by_folder.items():
        if not entries and not (folder / MANIFEST).exists():  # a folder of results is no member
            problem = f"this member holds no assessment; {expected}. Or name the members one by one."
            raise InputError(problem, file=folder)
    return [entry for entries in by_folder.values() for entry in entries]


def _may_be_member(folder: Path) -> bool:
    return not folder.name.startswith((".", "__"))


def _check_alike(point_estimate: Assessment, bootstraps: Sequence[Assessment]) -> None:
    for member in bootstraps:
        if outline(member.base) != outline(point_estimate.base):
            problem = f"is a {outline(member.base)}, unlike the point estimate's {outline(point_estimate.base)}"
            raise InputError(problem, file=member.path)
