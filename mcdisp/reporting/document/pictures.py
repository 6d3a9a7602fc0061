"""A matplotlib figure as a report's block."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from mcdisp.reporting.blocks import Picture
from mcdisp.reporting.document.svg import svg_of
from mcdisp.reporting.document.ticks import QuickAxis
from mcdisp.reporting.figures import NothingToDraw

_SMALLEST = 0.85  # px to the point: a panel that would be smaller scrolls


def picture(
    draw: Callable[..., Figure], result: xr.Dataset, caption: str, **options: Any
) -> Iterator[Picture]:
    """The figure, if the result has anything for it to show."""
    try:
        figure = draw(result, **options)
    except NothingToDraw:
        return
    quick = [_with_quick_axes(panel) for panel in figure.axes]
    for k, panel in enumerate(figure.axes):
        panel.set_gid(f"part-{k}")
    for legend in figure.legends:
        legend.set_gid("part-legend")
    svg, renderer = svg_of(figure)
    parts: list[tuple[str, Bbox, str]] = []  # the group's id, its box in points, and its style
    for legend in figure.legends:
        for text in legend.get_texts():
            box, room = text.get_window_extent(renderer), 2.9 * float(text.get_fontsize())
            box = Bbox.from_extents(box.x0 - room, box.y0, box.x1 + 4, box.y1).padded(1)
            parts.append(("legend", box, f"display:inline;width:{1.15 * box.width:.0f}px"))
    for k, (panel, axes) in enumerate(zip(figure.axes, quick, strict=True)):
        if (rest := panel.get_tightbbox(renderer, bbox_extra_artists=[])) is not None:
            whole = Bbox.union([rest, *(axis.get_window_extent(renderer) for axis in axes)])
            parts.append((str(k), whole.padded(5), f"min-width:{_SMALLEST * whole.width:.0f}px"))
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


def _with_quick_axes(panel: Axes) -> list[QuickAxis]:
    """Replace those of a panel's axes that can be."""
    for spine in panel.spines.values():
        spine.set_in_layout(False)  # it is within the ticks' labels, and slow to measure
    quick = [QuickAxis.replacing(axis) for axis in (panel.xaxis, panel.yaxis)]
    if all(quick):  # nothing is above the panel, so its titles need not look for room
        font = panel.title.get_fontproperties().copy()
        panel.set_title(panel.get_title(), y=1.0, fontproperties=font)
    return [axis for axis in quick if axis is not None]


class Drawing(NamedTuple):
    """A figure that is yet to be drawn."""

    draw: Callable[..., Figure]
    caption: str
    options: Mapping[str, Any] = {}

    def of(self, result: xr.Dataset) -> Iterator[Picture]:
        """As `picture` gives it."""
        return picture(self.draw, result, self.caption, **self.options)
