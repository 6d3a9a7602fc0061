"""The blob algorithm, against SciPy's labelling and drawn shapes."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mcdisp.kernels.imaging.blob import find_blob, label

pytestmark = pytest.mark.usefixtures("x64")

SHAPE = (40, 56)
BAND = np.array([0.65, 1.35])
labelled, found_in = jax.jit(label), jax.jit(find_blob)


def assert_labels_as_scipy(mask):
    theirs, _ = ndimage.label(mask, np.ones((3, 3)))
    # Both number the blobs in the order of their first pixels.
    ours = np.asarray(labelled(mask))
    np.testing.assert_array_equal(np.unique(ours[mask], return_inverse=True)[1] + 1, theirs[mask])
    assert (ours[~mask] == mask.size).all()


@given(st.integers(0, 2**32), st.floats(0, 1) | st.floats(0.35, 0.45))  # where blobs percolate
def test_labels_agree_with_scipy_on_random_images(seed, density):
    assert_labels_as_scipy(np.random.default_rng(seed).random(SHAPE) < density)


def test_a_snake_through_the_whole_image_is_one_blob():
    mask = np.zeros(SHAPE, bool)
    mask[:, ::2] = mask[0, 1::4] = mask[-1, 3::4] = True
    assert ndimage.label(mask)[1] == 1
    assert_labels_as_scipy(mask)


def bar():
    image = np.zeros(SHAPE)
    image[10:14, 30:42] = 1.0
    return image


def test_area_centre_of_brightness_and_axis_ratio():
    image = bar()
    image[10:14, 30:42] = np.linspace(0.7, 1.3, 12)
    blob, found = found_in(image, BAND, np.array([10, 100]))
    row, column = ndimage.center_of_mass(image)
    assert found
    assert blob.area == 48
    np.testing.assert_allclose(blob.centre, [column - 27.5, row - 19.5])
    assert blob.axis_ratio == pytest.approx(np.sqrt((4**2 - 1) / (12**2 - 1)))


@pytest.mark.parametrize(
    ("where", "intensity", "kept"),
    [
        pytest.param(np.s_[30, 5], 1.0, True, id="a speck"),
        pytest.param(np.s_[20:38, 2:20], 1.0, True, id="a large cloud"),
        pytest.param(np.s_[20:26, 5:11], 2.0, True, id="a glint above the band"),
        pytest.param(np.s_[14:, :], 0.3, True, id="the Earth, touching it"),
        pytest.param(np.s_[20:26, 5:11], 1.0, False, id="a second candidate"),
        pytest.param(np.s_[:10, 35], 1.0, False, id="it reaches the edge"),
        pytest.param(np.s_[:, :], 0.0, False, id="nothing"),
    ],
)
def test_an_image_is_kept_only_if_one_blob_passes_the_screen(where, intensity, kept):
    image = bar()
    image[where] = intensity
    blob, found = found_in(image, BAND, np.array([10, 100]))
    assert found == kept
    assert np.isfinite(np.hstack(blob)).all()
    if kept:
        assert (blob.area, *blob.centre) == (48, 8, -8)
