"""Drawing one chart as a PNG file."""

import io
from typing import TYPE_CHECKING, Any

from jaxproj.report import fonts
from jaxproj.runtime.progress import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxproj.report.document import Chart, Margins

_KEY = "Description"  # the field of a PNG file that explains its stand-ins


def png(chart: "Chart") -> bytes:
    """Draw a chart in this process."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    settings: Any = {
        "font.family": ["DejaVu Sans", *fonts.fallback_fonts()],
        "font.size": 9,
        "axes.titley": 1.0,  # which spares a search for its place
    }
    with matplotlib.rc_context(settings), fonts.collecting_key() as key:
        engine = chart.layout if isinstance(chart.layout, str) else None
        figure = Figure(figsize=chart.size, dpi=120, layout=engine)
        chart.draw(FigureCanvasAgg(figure).figure)
        if isinstance(chart.layout, tuple):
            _set_margins(figure, chart.layout)
        if (layout := figure.get_layout_engine()) is not None:  # `savefig` would draw it all once more for this
            layout.execute(figure)
            figure.set_layout_engine(None)
        lines = [f"{stand_in} is {printable(name)}" for stand_in, name in key.items()]
        metadata = {"Software": None, _KEY: "\n".join(lines) or None}
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", metadata=metadata, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def stand_in_key(image: bytes) -> list[str]:
    """The lines that explain a chart's stand-ins, which replace the names that no font can draw."""
    if _KEY.encode() not in image:  # which spares the import
        return []
    from PIL import Image

    return Image.open(io.BytesIO(image)).info.get(_KEY, "").splitlines()


def _set_margins(figure: "Figure", margins: "Margins") -> None:
    width, height = figure.get_size_inches()
    grid = figure.axes[0].get_gridspec()
    rows, columns = grid.get_geometry() if grid else (1, 1)
    panel_width = (width - margins.left - margins.right - (columns - 1) * margins.across) / columns
    panel_height = (height - margins.bottom - margins.top - (rows - 1) * margins.down) / rows
    figure.subplots_adjust(
        left=margins.left / width,
        right=1 - margins.right / width,
        bottom=margins.bottom / height,
        top=1 - margins.top / height,
        wspace=margins.across / panel_width,
        hspace=margins.down / panel_height,
    )
