"""The coefficients of gravity fields: those that come with the package, and ICGEM files."""

import functools
import math
import re
from collections.abc import Iterable
from importlib import resources
from typing import NamedTuple

import numpy as np

_LARGEST = 0.01  # no body here has a normalised coefficient a tenth as large
_OF_TIME = ("gfct", "trnd", "dot", "acos", "asin")
_HEAD_START = re.compile(r"^[ \t]*begin_of_head.*$", re.MULTILINE | re.IGNORECASE)
_HEAD_END = re.compile(r"^[ \t]*end_of_head.*$", re.MULTILINE | re.IGNORECASE)


class Coefficients(NamedTuple):
    """A static, fully normalised field. Degrees 0 and 1 are zero."""

    mu: float  # m^3/s^2
    radius: float  # m
    cosines: np.ndarray  # (degree + 1, order + 1)
    sines: np.ndarray

    def cut(self, degree: int, order: int) -> "Coefficients":
        """The terms up to these. Raises ValueError if the field stops short of them."""
        degrees, orders = self.cosines.shape
        for noun, asked, size in (("degree", degree, degrees), ("order", order, orders)):
            if asked >= size:
                raise ValueError(f"{noun} {asked} is beyond this field, which ends at {size - 1}")
        part = np.s_[: degree + 1, : order + 1]
        return self._replace(cosines=self.cosines[part], sines=self.sines[part])

    def as_text(self) -> str:
        """A line for each term, which `read_terms` reads: degree, order, C and S."""
        cosines, sines = self.cosines.tolist(), self.sines.tolist()
        terms = ((n, m) for n, m in np.ndindex(self.cosines.shape) if n >= max(m, 2))
        return "".join(f"{n} {m} {cosines[n][m]!r} {sines[n][m]!r}\n" for n, m in terms)


@functools.cache
def bundled(body: str) -> Coefficients:
    """A body's own field: see fields/README.md."""
    source = resources.files(__package__) / "fields" / f"{body}.npz"
    with source.open("rb") as file, np.load(file) as arrays:
        return Coefficients(float(arrays["mu"]), float(arrays["radius"]), *arrays["terms"])


@functools.lru_cache(maxsize=8)
def read_terms(mu: float, radius: float, text: str) -> Coefficients:
    """The inverse of `Coefficients.as_text`. Raises ValueError."""
    lines = enumerate(map(str.split, text.splitlines()), 1)
    return _gather(mu, radius, ((number, words) for number, words in lines if words), None)


def read_icgem(text: str) -> Coefficients:
    """The field in an ICGEM file (.gfc). Raises ValueError, saying what is wrong with it."""
    if (end := _HEAD_END.search(text)) is None:
        raise ValueError("it has no end_of_head line, so it is cut short or is no ICGEM file")
    head = _HEAD_START.split(text[: end.start()])[-1]
    keys = {w[0].lower(): w[1] for w in map(str.split, head.splitlines()) if len(w) > 1}
    if (norm := keys.get("norm", "fully_normalized").lower()) != "fully_normalized":
        raise ValueError(f"its norm is {norm[:40]!r}; only fully normalised fields are read")
    name = next((key for key in keys if key.endswith("gravity_constant")), "earth_gravity_constant")
    mu, radius, degree = (_stated(keys, key) for key in (name, "radius", "max_degree"))
    rows = []
    first = text.count("\n", 0, end.end()) + 1
    for number, words in enumerate(map(str.split, text[end.end() :].split("\n")), first):
        if words and words[0].lower() in _OF_TIME:
            raise ValueError(f"line {number}: {words[0]} terms vary in time; give a static field")
        if words and words[0].lower() != "gfc":
            raise ValueError(f"line {number} is cut short or is no term: it must start with gfc")
        if words:
            rows.append((number, words[1:]))
    return _gather(mu, radius, rows, int(degree))


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))  # Fortran's exponent


def _stated(keys: dict[str, str], key: str) -> float:
    try:
        if 0 < (value := _number(keys[key])) < math.inf:
            return value
    except (KeyError, ValueError):
        pass
    raise ValueError(f"its header must state {key}, as a positive number")


def _gather(
    mu: float, radius: float, rows: Iterable[tuple[int, list[str]]], degree: int | None
) -> Coefficients:
    """From numbered lines. Every term up to `degree` and the highest order given must be there."""
    terms = dict[tuple[int, int], tuple[float, float]]()
    for number, words in rows:
        try:
            n, m, cosine, sine = int(words[0]), int(words[1]), _number(words[2]), _number(words[3])
        except (IndexError, ValueError):
            raise ValueError(f"line {number} is cut short or damaged: expected n m C S") from None
        if not 0 <= m <= n <= (degree or n) or (n, m) in terms:
            raise ValueError(f"line {number}: degree {n}, order {m} is repeated or out of range")
        if not (abs(cosine - (n == 0)) < _LARGEST and abs(sine) < _LARGEST) and (n or cosine):
            raise ValueError(f"line {number} is cut short, or is no fully normalised term")
        terms[n, m] = (cosine, sine)
    degree = max(degree or max((n for n, _ in terms), default=0), 2)
    order = max((m for n, m in terms if n > 1), default=0)
    for n in range(2, degree + 1):
        for m in range(min(n, order) + 1):
            if (n, m) not in terms:
                lack = f"degree {n}, order {m} is missing"
                raise ValueError(f"it is truncated: {lack} from a field of degree {degree}")
    arrays = np.zeros((2, degree + 1, order + 1))
    for (n, m), pair in terms.items():
        if n > 1:
            arrays[:, n, m] = pair
    return Coefficients(mu, radius, *arrays)
