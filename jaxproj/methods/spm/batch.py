"""Several SPM folders in one job."""

import contextlib
import functools
import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxproj.errors import InputError, JaxprojError, Source, pass_on
from jaxproj.files.output import file_names, stack_tables
from jaxproj.formats.spm.control import read_spm
from jaxproj.methods.spm.result import SpmResult
from jaxproj.methods.spm.run import run
from jaxproj.methods.spm.sizes import Size, check_stored
from jaxproj.provenance import Provenance, holding_back, recording
from jaxproj.runtime.jobs import run_overlapped
from jaxproj.runtime.progress import as_job


@dataclass(frozen=True, repr=False)
class SpmBatch:
    """The standard projections of several folders. Each table is the runs' own, after a `folder` column."""

    results: Mapping[str, SpmResult]
    """By the name of the subfolder that each is written to."""
    provenance: Provenance

    @property
    def advice(self) -> pd.DataFrame:
        """See `SpmResult.advice`."""
        return stack_tables("folder", self.results, [result.advice for result in self.results.values()])

    @property
    def status(self) -> pd.DataFrame:
        """See `SpmResult.status`."""
        return stack_tables("folder", self.results, [result.status for result in self.results.values()])

    def __repr__(self) -> str:
        return f"SpmBatch({', '.join(self.results)})"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>" + self.advice.to_html(index=False, float_format="{:,.5g}".format)


@as_job("SPM")
def run_many(folders: Sequence[Source], **options: Any) -> SpmBatch:
    """Run several SPM folders, each as `run` would with the same options. All are checked before any is run."""
    if isinstance(folders, str | Path) or not folders:
        raise InputError("expected a list of one or more folders", field="folders")
    named = dict(zip(subfolder_names(folders), folders, strict=True))
    _check_folders(folders, options)
    with recording(command="spm", folders={name: str(folder) for name, folder in named.items()}, **options) as record:
        jobs = [functools.partial(_run_named, name, folder, options) for name, folder in named.items()]
        results = run_overlapped(jobs, "folders")
    return SpmBatch(dict(zip(named, results, strict=True)), record)


def subfolder_names(folders: Sequence[Source]) -> list[str]:
    """Each folder's own name, with as many of its parents' names as it takes to tell it from the others."""
    paths = [Path(folder).resolve() for folder in folders]
    paths = [path.parent if path.name.casefold() in ("spm.dat", "setup.dat") else path for path in paths]

    def name(path: Path) -> str:
        others = [other.parts for other in paths if other != path]
        tails = (path.parts[-count:] for count in range(1, len(path.parts) + 1))
        return "_".join(next(tail for tail in tails if all(other[-len(tail) :] != tail for other in others)))

    return file_names(map(name, paths))


def _check_folders(folders: Sequence[Source], options: Mapping[str, Any]) -> None:
    """Refuse the batch if any folder cannot be run, or if all their results cannot be held at once."""
    problems, sizes = [], []
    for folder in folders:
        try:
            with holding_back():  # the run itself gives the warnings
                sizes.append(Size.of(read_spm(folder, listed_recruits=options.get("listed_recruits")), options))
        except InputError as error:
            problems.append(str(error) if error.file else f"{folder}: {error}")
    if problems:
        listed = "".join(f"\n  {problem}" for problem in problems)
        raise InputError(f"{len(problems)} of the {len(folders)} folders cannot be read, so none was run:{listed}")
    stored = sum(size.result_values for size in sizes) + max(size.working_values for size in sizes)
    check_stored(stored, "run fewer folders at a time, or turn the detail file off (--no-detail)")


def _run_named(name: str, folder: Source, options: Mapping[str, Any]) -> SpmResult:
    with messages_prefixed(name):
        return run(folder, **options)


@contextlib.contextmanager
def messages_prefixed(name: str) -> Iterator[None]:
    """Put a run's name before each warning and error of the block."""
    try:
        with holding_back() as record:
            yield
    except JaxprojError as error:
        error.args = (f"{name}: {error}",)
        raise
    pass_on(Provenance(inputs=record.inputs, warnings=[f"{name}: {message}" for message in record.warnings]))
