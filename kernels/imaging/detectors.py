"""Two ways from a view to a blob: through pixels, or straight from the geometry."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.imaging.blob import Blob, find_blob, in_band
from mcdisp.kernels.imaging.cuboid import silhouette
from mcdisp.kernels.imaging.pinhole import Pinhole
from mcdisp.kernels.imaging.render import View, render
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise


class Detector(Module, abc.ABC):
    """A camera with its image processing. It draws on noise channels 0 and 1."""

    pinhole: Pinhole

    @abc.abstractmethod
    def detect(
        self, view: View, expected: Array, area_limits: Array, noise: Noise
    ) -> tuple[Blob, Array]:
        """The target's blob, and whether it was found.

        It is `expected` at a place (2,) in the image, with an area (pixels) within the limits.
        """

    def _outline(self, view: View) -> tuple[Array, Array]:
        """The place (2,) of the target's centre, and its three edges (3, 2), in pixels."""
        place = self.pinhole.project(view.centre)
        edges = view.size[:, None] * view.axes
        edges = self.pinhole.focal * edges[:, :2] - edges[:, 2:] * place
        return place, edges * safe.reciprocal(view.centre[2])


class GeometricDetector(Detector):
    """The silhouette, with the errors of counting pixels. No background disturbs it."""

    def detect(
        self, view: View, expected: Array, area_limits: Array, noise: Noise
    ) -> tuple[Blob, Array]:
        place, edges = self._outline(view)
        blob = silhouette(edges, noise.normal(12))
        inside = (abs(place) + abs(edges).sum(axis=0) / 2 < self.pinhole.half_size - 0.5).all()
        sized = (blob.area >= area_limits[0]) & (blob.area <= area_limits[1])
        return blob._replace(centre=place + blob.centre), (view.centre[2] > 0) & inside & sized


class PixelDetector(Detector):
    """Renders and processes a window about the expected place.

    If the target is not found there, a sparse read-out of the whole frame places a second window,
    on the pixels in the band that are nearest the expected place.
    """

    pixel_noise: Array  # the target's intensity is 1
    band: Array  # (2,)
    window: int = static()  # pixels on a side
    stride: int = static()  # of the sparse read-out
    whole: bool = static(default=False)  # whether the whole frame is processed, not a window

    def detect(
        self, view: View, expected: Array, area_limits: Array, noise: Noise
    ) -> tuple[Blob, Array]:
        arguments = jax.lax.stop_gradient((self, view, expected, area_limits, noise))
        blob, found = PixelDetector._detect(*arguments)
        # Counts of pixels have no gradient, so derivatives are those of the silhouette.
        place, edges = self._outline(view)
        smooth = silhouette(edges)._replace(centre=place)
        return jax.tree.map(lambda b, s: b + (s - jax.lax.stop_gradient(s)), blob, smooth), found

    def expose(self, view: View, place: Array, noise: Noise) -> tuple[Array, Array]:
        """The window nearest to a place (2,) that fits in the frame, and its own centre (2,)."""
        room = np.array(self.pinhole.pixels) - self.window
        centre = jnp.clip(jnp.round(place + room / 2), 0, room) - room / 2
        side = np.arange(self.window) - (self.window - 1) / 2
        return self._read(view, centre[0] + side, centre[1] + side, noise, 0), centre

    def _detect(
        self, view: View, expected: Array, area_limits: Array, noise: Noise
    ) -> tuple[Blob, Array]:
        if self.whole:
            x, y = (jnp.arange(n) - (n - 1) / 2 for n in self.pinhole.pixels)
            return find_blob(self._read(view, x, y, noise, 0), self.band, area_limits)

        def attempt(tries: Array) -> tuple[Blob, Array]:
            place = jax.lax.cond(
                tries == 0, lambda: expected, lambda: self._search(view, expected, noise)
            )
            image, centre = self.expose(view, place, noise)
            blob, found = find_blob(image, self.band, area_limits)
            return blob._replace(centre=blob.centre + centre), found

        def unless_found(tries: Array, last: tuple[Blob, Array]) -> tuple[Blob, Array]:
            return jax.lax.cond(last[1], lambda _: last, attempt, tries)

        none = Blob(jnp.zeros(()), jnp.zeros(2), jnp.zeros(())), jnp.array(False)
        return jax.lax.fori_loop(0, 2, unless_found, none)

    def _search(self, view: View, expected: Array, noise: Noise) -> Array:
        x, y = (jnp.arange(0, n, self.stride) - (n - 1) / 2 for n in self.pinhole.pixels)
        lit = in_band(self._read(view, x, y, noise, 1), self.band)
        distance = (x[None, :] - expected[0]) ** 2 + (y[:, None] - expected[1]) ** 2
        distance = jnp.where(lit, distance, jnp.inf)
        row = jnp.argmin(distance.min(axis=1))  # `min` vectorises and `argmin` does not
        column = jnp.argmin(distance[row])
        near_x, near_y = abs(x - x[column]) < self.window, abs(y - y[row]) < self.window
        sums = jnp.stack([near_y, near_y * y]) @ (1.0 * lit) @ jnp.stack([near_x, near_x * x]).T
        return jnp.array([sums[0, 1], sums[1, 0]]) * safe.reciprocal(sums[0, 0])

    def _read(self, view: View, x: Array, y: Array, noise: Noise, channel: int) -> Array:
        count = len(y) * len(x)
        # XLA vectorises the draw only if it is not merged with its use, which a branch prevents.
        normals = jax.lax.cond(
            self.pixel_noise > 0,
            lambda: noise.normal(count, channel=channel),
            lambda: jnp.zeros(count),
        )
        image = render(view, self.pinhole.focal, x, y)
        return image + self.pixel_noise * normals.reshape(image.shape)
