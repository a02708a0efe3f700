"""Turning a job's result into its folder of files."""

import base64
import importlib
import importlib.metadata
import io
import json
import platform
import warnings
from importlib import resources
from typing import Any

import jax
import jinja2
from pandas.api.types import is_numeric_dtype

from jaxproj._version import __version__
from jaxproj.errors import InputError, Source
from jaxproj.io.output import Content, csv_text, write_folder
from jaxproj.report.document import Chart, Report, cells

# The module whose `describe` makes the report of each kind of result, imported only when needed.
_DESCRIBERS = {
    "SpmResult": "spm",
    "ScenarioResult": "scenario",
    "ReferencePointsResult": "reference_points",
    "Sensitivity": "sensitivity",
    "CheckResult": "check",
    "StatusResult": "status",
    "StrategyResult": "strategy",
    "RecruitmentFitResult": "recruitment_fit",
    "TacFitResult": "tac_fit",
}
_ROWS_SHOWN = 60
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Yu Gothic", "Meiryo", "Hiragino Sans", "IPAGothic")


def describe(result: Any) -> Report:
    """The report of a job's result."""
    if type(result).__name__ not in _DESCRIBERS:
        raise InputError(f"expected the result of a whole job, such as spm.run, got {type(result).__name__}")
    return importlib.import_module(f"jaxproj.report.{_DESCRIBERS[type(result).__name__]}").describe(result)


def write(result: Any, folder: Source) -> None:
    """Write a job's result as its command does: tables, plots, `report.html` and `provenance.json`.

    Earlier results in `folder` are replaced, all at once. No other file there is touched.
    """
    publish(describe(result), folder)


def publish(report: Report, folder: Source) -> None:
    """Write a report's files."""
    images = {chart.file: _png(chart) for chart in report.charts}
    record = {
        "settings": report.provenance.settings,
        "inputs": report.provenance.inputs,
        "warnings": report.provenance.warnings,
        "versions": _versions(),
    }
    files: dict[str, Content] = {table.file: csv_text(table.frame) for table in report.tables if table.file}
    files |= {**report.files, **images}
    files["provenance.json"] = json.dumps(record, indent=1, default=str) + "\n"
    files["report.html"] = _html(report, images, record)
    write_folder(folder, files, inputs=report.provenance.inputs)


def _versions() -> dict[str, str]:
    return {
        "jaxproj": __version__,
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in ("jax", "optax", "numpy")},
        "device": jax.devices()[0].device_kind,
        "processes": str(jax.process_count()),
        "precision": jax.dtypes.canonicalize_dtype(float).name,
    }


def _png(chart: Chart) -> bytes:
    import matplotlib
    from matplotlib import font_manager
    from matplotlib.figure import Figure

    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with matplotlib.rc_context({"font.family": fonts, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption and the tables keep the name
        figure, buffer = Figure(figsize=chart.size, dpi=120, layout=chart.layout), io.BytesIO()
        chart.draw(figure)
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def _html(report: Report, images: dict[str, bytes], record: dict[str, Any]) -> str:
    tables = [
        {
            "title": table.title,
            "file": table.file,
            "headline": table.headline,
            "columns": [(name, is_numeric_dtype(dtype)) for name, dtype in table.frame.dtypes.items()],
            "rows": cells(table.frame.head(_ROWS_SHOWN) if table.file else table.frame),
            "total": len(table.frame),
        }
        for table in report.tables
        if table.shown
    ]
    source = resources.files("jaxproj.report").joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    charts = [(chart.title, base64.b64encode(images[chart.file]).decode()) for chart in report.charts]
    settings = {name: json.dumps(value, default=str, ensure_ascii=False) for name, value in record["settings"].items()}
    return template.render(report=report, tables=tables, charts=charts, record=record, settings=settings)
