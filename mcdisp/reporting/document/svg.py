"""matplotlib's SVG renderer, made quicker for a page of many figures."""

import base64
import io
import struct
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure

_POINTS = 72  # to the inch; they are the figure's display units
_DPI = 160  # of the parts of a figure that are saved as pixels
_ROUNDING = 3  # of 255: how far a pixel's colour, times its opacity, may be from its ink's


def svg_of(figure: Figure) -> tuple[str, RendererBase]:
    """Lay a figure out and draw it. Returns its text, and a renderer that can measure its parts."""
    text = io.StringIO()
    figure.set_dpi(_POINTS)
    width, height = figure.get_size_inches()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    vector = _Renderer(_POINTS * width, _POINTS * height, text, image_dpi=_DPI, metadata=metadata)
    renderer: Any = MixedModeRenderer(figure, width, height, _DPI, vector)
    _Canvas(figure).get_renderer = lambda: renderer
    figure.draw(renderer)
    vector.finalize()
    return text.getvalue(), renderer


class _Canvas(FigureCanvasBase):
    """Layout asks it for a renderer, and then measures each text as it will be drawn."""

    get_renderer: Callable[[], RendererBase]


class _Renderer(RendererSVG):
    def draw_image(self, gc: Any, x: float, y: float, im: Any, transform: Any = None) -> None:
        """Curves in one ink need only a byte for each pixel, which is quicker to compress."""
        is_plain = transform is None and gc.get_clip_rectangle() is None and im.size
        if not is_plain or (png := _in_one_ink(im[::-1])) is None:
            return super().draw_image(gc, x, y, im, transform)
        height, width = np.array(im.shape[:2]) * _POINTS / _DPI
        place = {"x": x, "y": self.height - y - height, "width": width, "height": height}
        link = {"xlink:href": f"data:image/png;base64,{base64.b64encode(png).decode()}"}
        self.writer.element("image", attrib=link | {k: f"{v:.2f}" for k, v in place.items()})
        return None


def _in_one_ink(pixels: np.ndarray) -> bytes | None:
    """A PNG of RGBA bytes (rows, columns, 4), if they differ only in opacity; else None."""
    opacity = np.ascontiguousarray(pixels[..., 3])
    ink = pixels[np.unravel_index(opacity.argmax(), opacity.shape)][:3]
    colours = np.ascontiguousarray(pixels).view(np.uint32)[opacity[..., None] > 0]
    inked = colours.view(np.uint8).reshape(-1, 4).astype(np.int32)
    if (abs(inked[:, :3] - ink) * inked[:, 3:] > 255 * _ROUNDING).any():
        return None
    # A palette of 256 opacities. Each row starts with its filter's number, which is 0 for none.
    chunks = (
        b"IHDR" + struct.pack(">2I5B", *opacity.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE" + ink.tobytes() * 256,
        b"tRNS" + bytes(range(256)),
        b"IDAT" + zlib.compress(np.pad(opacity, ((0, 0), (1, 0))).tobytes(), 3),
        b"IEND",
    )
    framed = (struct.pack(f">I{len(x)}sI", len(x) - 4, x, zlib.crc32(x)) for x in chunks)
    return b"".join([b"\x89PNG\r\n\x1a\n", *framed])
