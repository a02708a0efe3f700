"""Turning a job's result into its folder of files."""

import base64
import functools
import importlib
import importlib.metadata
import json
import platform
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jinja2

from jaxproj._version import __version__
from jaxproj.errors import InputError, Source, warn_unused
from jaxproj.files.output import csv_text
from jaxproj.files.results_folder import Content, check_writable, write_folder
from jaxproj.report.chart_image import stand_in_key
from jaxproj.report.document import Report
from jaxproj.report.render import Renderer
from jaxproj.report.tables import columns
from jaxproj.report.uncertainty import stating_uncertainty
from jaxproj.report.units import named_units
from jaxproj.runtime.progress import doing


class _Kind(NamedTuple):
    """How one class of result is reported."""

    module: str
    """The module whose `describe` makes the report. It is imported only when needed."""
    command: str
    """The name under which a folder's manifest lists the files."""
    takes_units: bool = True
    """Whether `describe` takes the units that a user names. The others have ratios, or units that are fixed."""


_KINDS = {
    "Runs": _Kind("runs_report", "runs"),
    "SpmResult": _Kind("spm", "spm"),
    "SpmBatch": _Kind("spm_batch", "spm-folders"),
    "AgeproResult": _Kind("agepro", "agepro", takes_units=False),
    "SpmComparison": _Kind("spm_comparison", "spm"),
    "ScenarioResult": _Kind("scenario", "run"),
    "ReferencePointsResult": _Kind("reference_points", "refpoints"),
    "EqsimResult": _Kind("eqsim", "eqsim"),
    "Sensitivity": _Kind("sensitivity", "sensitivity", takes_units=False),
    "CheckResult": _Kind("check", "check"),
    "Description": _Kind("describe", "describe"),
    "StatusResult": _Kind("status", "status", takes_units=False),
    "StrategyResult": _Kind("strategy", "strategy", takes_units=False),
    "RecruitmentFitResult": _Kind("recruitment_fit", "fit-recruitment"),
    "TacFitResult": _Kind("tac_fit", "fit-tac", takes_units=False),
}
_ROWS_SHOWN, _ROWS_UNFOLDED = 60, 16


def describe(result: Any, units: Mapping[str, str] | None = None) -> Report:
    """The report of a job's result, with any `units` in place of the source's own."""
    kind = _kind(result)
    module = importlib.import_module(f"jaxproj.report.{kind.module}")
    if units and kind.takes_units:
        report = module.describe(result, units)
    else:
        warn_unused("this report has only ratios, or units that its input fixes", units=units)
        report = module.describe(result)
    return stating_uncertainty(report)


def write(
    result: Any, folder: Source, *, overwrite: bool = False, units: str | Mapping[str, str] | None = None
) -> None:
    """Write a job's result as its command does: tables, plots, `report.html` and `provenance.json`.

    Earlier results of the same kind in `folder` are replaced, all at once, and those of another kind are kept.

    Args:
        overwrite: Also replace files of the same names that jaxproj did not write. An input never is.
        units: What to call the unit of SSB, biomass and catch in the report and its figures, such as `"kt"`; or a
            name for any of `ssb`, `biomass`, `catch` and `recruits`. No number is converted.
    """
    publish(result, folder, overwrite=overwrite, units=named_units(units))


def publish(result: Any, folder: Source, *, overwrite: bool, units: Mapping[str, str] | None = None) -> Report:
    """Write a result's files, and return its report."""
    with doing("writing the results"):
        report = describe(result, units)
        parts = [(Path(folder, name), part, "spm") for name, part in report.subfolders.items()]
        parts.append((Path(folder), report, _kind(result).command))
        charts = [chart for _, part, _ in parts for chart in part.charts]
        errands = [errand for _, part, _ in parts for errand in part.errands.values()]
        renderer = Renderer(charts, errands)
        contents = [(path, _files(part, renderer), command) for path, part, command in parts]
        options = {"inputs": report.provenance.inputs, "overwrite": overwrite}
        if report.subfolders:  # so that no folder is written if one would be refused
            for path, files, command in contents:
                check_writable(path, files, command=command, **options)
        for path, files, command in contents:
            write_folder(path, files, command=command, **options)
    return report


def _kind(result: Any) -> _Kind:
    if type(result).__name__ not in _KINDS:
        raise InputError(f"expected the result of a whole job, such as spm.run, got {type(result).__name__}")
    return _KINDS[type(result).__name__]


def _files(report: Report, renderer: Renderer) -> dict[str, Content]:
    """A report's files by name. The images come last, which leaves the most time for them to be drawn."""
    record = {
        "settings": report.provenance.settings,
        "inputs": report.provenance.inputs,
        "warnings": report.provenance.warnings,
        "versions": _versions(),
    }
    files: dict[str, Content] = {table.file: csv_text(table.frame) for table in report.tables if table.file}
    files |= {**report.files, "provenance.json": json.dumps(record, indent=1, default=str) + "\n"}
    files |= {chart.file: lambda chart=chart: [renderer.image(chart)] for chart in report.charts}
    files |= {name: lambda errand=errand: [renderer.made_by(errand)] for name, errand in report.errands.items()}
    return files | {"report.html": lambda: [_html(report, renderer, record)]}


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in ("jax", "optax", "numpy")}


def _versions() -> dict[str, str]:
    return {
        "jaxproj": __version__,
        "python": platform.python_version(),
        **_library_versions(),
        "device": jax.devices()[0].device_kind,
        "processes": str(jax.process_count()),
        "precision": jax.dtypes.canonicalize_dtype(float).name,
    }


def _html(report: Report, renderer: Renderer, record: dict[str, Any]) -> str:
    tables = [
        {
            **vars(table),
            "columns": columns(table, report.units, rows=_ROWS_SHOWN if table.file and not table.sideways else None),
            "total": 0 if table.sideways else len(table.frame),
            "folded": table.folded or (not table.headline and len(table.frame) > _ROWS_UNFOLDED),
        }
        for table in report.tables
        if table.shown
    ]
    images = [(chart, renderer.image(chart)) for chart in report.charts]
    charts = [
        {**vars(chart), "image": base64.b64encode(image).decode(), "key": stand_in_key(image)}
        for chart, image in images
        if chart.shown
    ]
    key = list(dict.fromkeys(line for _, image in images for line in stand_in_key(image)))
    settings = {name: json.dumps(value, default=str, ensure_ascii=False) for name, value in record["settings"].items()}
    return _template().render(report=report, tables=tables, charts=charts, key=key, record=record, settings=settings)


@functools.cache
def _template() -> jinja2.Template:
    source = resources.files("jaxproj.report").joinpath("report.html.jinja").read_text("utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(source)
