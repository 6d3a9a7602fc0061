"""A panel's ticks, their labels and its grid, written straight into the SVG.

matplotlib makes five artists for each tick, and measures them again and again, which is half the
time of a report. Its locators, its formatters and the style of its first tick still decide all.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis, Tick
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

_ASCENT, _DESCENT = 0.76, 0.24  # of a line of text, in em


class _Places(NamedTuple):
    """The ticks in view, as shares of the axis's length."""

    major: np.ndarray
    minor: np.ndarray
    labels: list[str]  # of the major ones
    widths: np.ndarray  # of those, in points
    is_plain: bool  # whether those are all its text, and each is one line without mathematics


class QuickAxis(Artist):
    """Stands in for a panel's lower or left axis, in a figure whose display units are points."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis, self._panel = axis, axis.axes
        self._along = "xy".index(axis.axis_name)  # type: ignore[attr-defined]
        self._major, self._minor = axis.get_major_ticks(1)[0], axis.get_minor_ticks(1)[0]
        self._size = float(self._major.label1.get_fontsize())
        self._found = dict[tuple[float, ...], _Places]()
        self._label_depth: float | None = None
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)

    @classmethod
    def replacing(cls, axis: Axis) -> "QuickAxis | None":
        """Add one to the axis's panel and hide the axis, unless it shows more than this can."""
        quick = cls(axis)
        tick, label = quick._major, quick._major.label1
        is_outside = tick.get_tickdir() == "out" and not tick.tick2line.get_visible()
        is_level = label.get_visible() and not label.get_rotation()
        if not (is_outside and is_level and quick._places().is_plain):
            return None
        axis.set_visible(False)
        quick._panel.add_artist(quick)
        return quick

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        """The box of the ticks and all the text."""
        return Bbox.union([self._place_label(), self._axis.label.get_window_extent(renderer)])

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        """The box that layout must make room for. No margin would mend too long a label."""
        corners, across = self._place_label().get_points().copy(), 1 - self._along
        if self._axis.label.get_text():
            if self._label_depth is None:
                self._label_depth = self._axis.label.get_window_extent(renderer).size[across]
            corners[0, across] -= self._axis.labelpad + self._label_depth
        return Bbox(corners)

    def draw(self, renderer: Any) -> None:
        places, writer, top = self._places(), renderer.writer, renderer.height
        (left, bottom), (right, upper) = self._panel.bbox.get_points()
        is_x = self._along == 0

        def point(place: float, outward: float) -> tuple[str, str]:
            x, y = (place, bottom - outward) if is_x else (left - outward, place)
            return f"{x:.2f}", f"{top - y:.2f}"

        def strokes(shares: np.ndarray, outward: float, style: str) -> None:
            ends = [(*point(at, 0), *point(at, outward)) for at in self._in_points(shares)]
            if ends:
                path = "".join("M{} {}L{} {}".format(*each) for each in ends)
                writer.element("path", d=path, style=style)

        for tick, shares in ((self._major, places.major), (self._minor, places.minor)):
            if (line := tick.gridline).get_visible():
                reach = bottom - upper if is_x else left - right
                strokes(shares, reach, _stroke(line, line.get_linewidth()))
            if (line := tick.tick1line).get_visible():
                strokes(shares, line.get_markersize(), _stroke(line, line.get_markeredgewidth()))
        anchor, colour = "middle" if is_x else "end", to_hex(self._major.label1.get_color())
        writer.start("g", style=f"font-size:{self._size:g}px;text-anchor:{anchor};fill:{colour}")
        gap, ascent = _gap(self._major), _ASCENT * self._size
        for at, label in zip(self._in_points(places.major), places.labels, strict=True):
            x, y = point(at, gap + ascent) if is_x else point(at - ascent / 2, gap)
            writer.element("text", label, x=x, y=y)
        writer.end("g")
        self._place_label()
        self._axis.label.draw(renderer)

    def _place_label(self) -> Bbox:
        """Put the axis's label beyond the ticks' labels. Returns their box, with the panel's."""
        places, corners = self._places(), self._panel.bbox.get_points().copy()
        along, across = self._along, 1 - self._along
        if places.labels:
            at, widths = self._in_points(places.major), places.widths
            if along == 0:
                low, high, depth = at - widths / 2, at + widths / 2, self._size
            else:
                high, depth = at + _ASCENT / 2 * self._size, widths.max()
                low = high - (_ASCENT + _DESCENT) * self._size
            corners[:, along] = min(*low, corners[0, along]), max(*high, corners[1, along])
            corners[0, across] -= _gap(self._major) + depth
        position = list(self._axis.label.get_position())
        position[across] = corners[0, across] - self._axis.labelpad
        self._axis.label.set_position((position[0], position[1]))
        return Bbox(corners)

    def _in_points(self, shares: np.ndarray) -> np.ndarray:
        low, high = self._panel.bbox.get_points()[:, self._along]
        return low + (high - low) * shares

    def _places(self) -> _Places:
        axis = self._axis
        # A logarithmic axis has as many ticks as there is room for.
        room = 0 if axis.get_scale() == "linear" else axis.get_tick_space()
        if (key := (*axis.get_view_interval(), room)) not in self._found:
            self._found[key] = _find_places(axis, self._major.label1.get_fontproperties())
        return self._found[key]


def _find_places(axis: Axis, font: FontProperties) -> _Places:
    scale, formatter = axis.get_transform(), axis.get_major_formatter()
    low, high = scale.transform(axis.get_view_interval())
    major, minor = list(axis.get_majorticklocs()), list(axis.get_minorticklocs())
    shares = [(scale.transform(np.array(x, float)) - low) / (high - low) for x in (major, minor)]
    shown = [abs(each - 0.5) <= 0.5 + 1e-10 for each in shares]
    labels = list(itertools.compress(formatter.format_ticks(major), shown[0]))
    advances = {character: _advance(character, font) for character in {*"".join(labels)} - {"\n"}}
    widths = np.array([sum(advances.get(character, 0) for character in x) for x in labels])
    more = formatter.get_offset() or any(axis.get_minor_formatter().format_ticks(minor))
    is_plain = not more and not any("$" in label or "\n" in label for label in labels)
    return _Places(shares[0][shown[0]], shares[1][shown[1]], labels, widths, is_plain)


def _gap(tick: Tick) -> float:
    """From the panel to a tick's label, in points."""
    return tick.get_tick_padding() + tick.get_pad()  # type: ignore[func-returns-value, operator]


def _stroke(line: Line2D, width: float) -> str:
    opacity = "" if line.get_alpha() is None else f";stroke-opacity:{line.get_alpha():g}"
    return f"stroke:{to_hex(line.get_color())};stroke-width:{width:g}{opacity}"


@functools.lru_cache(maxsize=1024)
def _advance(character: str, font: FontProperties) -> float:
    """The width that a character adds to a line, in points."""
    with_it, without = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"0{character}0", "00")
    )
    return with_it - without
