"""A report's quick drawing, held to matplotlib's own."""

import base64
import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from mcdisp.reporting.document.pictures import picture
from mcdisp.reporting.figures import canvas


def sample(_=None):
    """Linear, reversed, logarithmic and named ticks, and three sorts that matplotlib must draw."""
    figure, (plain, wide, named, tiny) = canvas.panels(4, 2)
    x = np.linspace(1, 90, 40)
    canvas.bundle(plain, x, np.sin(x * np.arange(1, 4)[:, None]) * 300)
    plain.set(xlabel="time\n(s)", ylabel="error (m)")
    plain.invert_xaxis()
    canvas.bundle(wide, x, x ** np.arange(1, 4)[:, None], np.array([True, False, False]))
    canvas.logarithmic(wide.yaxis)
    named.set_yticks([0, 1], ["a <b> & c", "chaser.position"])
    named.set_xticks([0, 1], ["left", "right"], rotation=30)
    tiny.plot([1, 1e3], [1e-7, 3e-7])
    tiny.set_xscale("log")
    return figure


@pytest.fixture(scope="module")
def both():
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        sample().savefig(usual := io.StringIO(), format="svg", dpi=160)
        quick = next(picture(sample, None, "")).svg
    return ElementTree.fromstring(quick), ElementTree.fromstring(usual.getvalue())


def test_every_text_is_where_matplotlib_puts_it(both):
    def texts(svg):
        placed = (each for each in svg.iterfind(".//{*}text") if each.get("x"))
        return sorted((each.text, float(each.get("x")), float(each.get("y"))) for each in placed)

    quick, usual = map(texts, both)
    assert [words for words, *_ in quick] == [words for words, *_ in usual]
    assert {"a <b> & c", "1e\N{MINUS SIGN}7", "100000"} <= {words for words, *_ in quick}
    for words, *place in usual:  # to a quarter of a line: matplotlib hints the widths of letters
        others = np.array([at for text, *at in quick if text == words])
        assert abs(others - place).max(axis=1).min() < 9 / 4, words


def test_every_tick_is_drawn(both):
    quick, usual = (ElementTree.tostring(svg, "unicode") for svg in both)
    own = re.findall(r'd="([^"]*)" style="stroke:#7b8794', quick)
    assert own
    assert "".join(own).count("M") + quick.count(":use ") == usual.count(":use ")


def test_curves_in_one_ink_keep_their_pixels(monkeypatch):
    def images():
        links = re.findall(r'base64,\s*([^"]*)"', next(picture(sample, None, "")).svg)
        return [Image.open(io.BytesIO(base64.b64decode(link))) for link in links]

    def on_black(image):
        pixels = np.asarray(image.convert("RGBA")) / 255
        return np.dstack([pixels[..., :3] * pixels[..., 3:], pixels[..., 3]])

    quick = images()
    monkeypatch.setattr("mcdisp.reporting.document.svg._in_one_ink", lambda _: None)
    assert [image.mode for image in quick] == ["P", "RGBA"]  # the second has a red run
    grey = images()[0].transpose(Image.Transpose.FLIP_TOP_BOTTOM)  # as matplotlib stores it
    np.testing.assert_allclose(on_black(quick[0]), on_black(grey), atol=3 / 255)
