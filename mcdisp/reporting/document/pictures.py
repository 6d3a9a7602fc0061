"""A matplotlib figure as a report's block."""

import hashlib
import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from mcdisp.reporting.blocks import Picture
from mcdisp.reporting.figures import NothingToDraw

_DPI = 160  # of the parts of a figure that are saved as pixels
_SMALLEST = 0.85  # px to the point: a panel that would be smaller scrolls


def picture(
    draw: Callable[..., Figure], result: xr.Dataset, caption: str, **options: Any
) -> Iterator[Picture]:
    """The figure, if the result has anything for it to show."""
    try:
        figure = draw(result, **options)
    except NothingToDraw:
        return
    parts: list[tuple[str, Bbox, str]] = []  # the group's id, its box in points, and its style

    def measure(event: Any) -> None:
        for legend in figure.legends:
            for text in legend.get_texts():
                box, room = text.get_window_extent(event.renderer), 2.9 * float(text.get_fontsize())
                box = Bbox.from_extents(box.x0 - room, box.y0, box.x1 + 4, box.y1).padded(1)
                parts.append(("legend", box, f"display:inline;width:{1.15 * box.width:.0f}px"))
        for k, panel in enumerate(figure.axes):
            if (whole := panel.get_tightbbox(event.renderer, bbox_extra_artists=[])) is not None:
                parts.append(
                    (str(k), whole.padded(5), f"min-width:{_SMALLEST * whole.width:.0f}px")
                )

    for k, panel in enumerate(figure.axes):
        panel.set_gid(f"part-{k}")
    for legend in figure.legends:
        legend.set_gid("part-legend")
    _lay_out(figure)
    figure.canvas.mpl_connect("draw_event", measure)
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", dpi=_DPI, metadata=metadata)
    svg = text.getvalue()
    # The groups' ids would repeat from figure to figure.
    own = hashlib.sha256((svg + caption).encode(errors="replace")).hexdigest()[:8]
    svg = re.sub(r'<g id="(?!part-)[^"]*"', "<g", svg[svg.index("<svg") :])
    svg, top, views = (
        svg.replace('<g id="part-', f'<g id="p{own}-'),
        72 * figure.get_figheight(),
        "",
    )
    for name, box, style in parts:
        view = f"{box.x0:.1f} {top - box.y1:.1f} {box.width:.1f} {box.height:.1f}"
        part = f'<svg viewBox="{view}" style="{style}"><use href="#p{own}-{name}"/></svg>'
        views += part if name == "legend" else f"<div>{part}</div>"
    yield Picture(re.sub(r"\s*\n\s*", " ", svg), caption, views)


def _lay_out(figure: Figure) -> None:
    """Place the panels for good. Left to `savefig`, that costs a second drawing of everything."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            _remember_ticks(axis)
    if (engine := figure.get_layout_engine()) is not None:
        FigureCanvasAgg(figure)  # it keeps one renderer, and with it the sizes of texts
        engine.execute(figure)
        figure.set_layout_engine(None)


def _remember_ticks(axis: Axis) -> None:
    """matplotlib finds and measures them some twenty times, though they move only with the panel.

    These methods are no promise of matplotlib's; without them a report is only slower.
    """

    def remembered(method: Callable[..., Any]) -> Callable[..., Any]:
        found: dict[tuple[float, ...], Any] = {}

        def recall(*arguments: Any, **options: Any) -> Any:
            if (place := (*axis.axes.bbox.bounds, *axis.get_view_interval())) not in found:
                found.clear()
                found[place] = method(*arguments, **options)
            return found[place]

        return recall

    for name in ("_update_ticks", "_get_ticklabel_bboxes"):
        if hasattr(axis, name):
            setattr(axis, name, remembered(getattr(axis, name)))


class Drawing(NamedTuple):
    """A figure that is yet to be drawn."""

    draw: Callable[..., Figure]
    caption: str
    options: Mapping[str, Any] = {}

    def of(self, result: xr.Dataset) -> Iterator[Picture]:
        """As `picture` gives it."""
        return picture(self.draw, result, self.caption, **self.options)
