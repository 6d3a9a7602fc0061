"""A constant that is not the central body's is warned of, with the factor and whose it is."""

import pytest

from mcdisp.errors import ScenarioError
from support import drift

EARTH, MOON, MARS = 3.986004418e14, 4.9028e12, 4.2828e13
FIELD = {"degree": 2, "order": 0, "mu": EARTH, "radius": 6378137.0}


def warnings_of(environment):
    changes = {"environment": environment, "time.epoch": "2030-01-01T00:00:00"}
    return [line for line in drift(changes).warnings if "central_body" in line]


@pytest.mark.parametrize(
    ("body", "mu", "words"),
    [
        ("mars", EARTH, ("9.31 times", "fits 'earth'")),
        ("earth", MOON, ("0.0123 times", "fits 'moon'")),
        ("earth", 2 * EARTH, ("2 times", "check it")),
        ("earth", 4e14, ()),
        ("mars", MARS, ()),
    ],
)
def test_mu(body, mu, words):
    found = warnings_of({"central_body": body, "mu": mu})
    assert len(found) == bool(words) and all(each in found[0] for each in words)


def test_a_field_of_one_s_own():
    assert not warnings_of({"gravity": FIELD | {"values": "2 0 -4.8417e-4 0"}})
    (found,) = warnings_of({"gravity": FIELD | {"values": "2 0 -1.08263e-3 0"}})  # unnormalised
    assert f"{5**0.5:.3g} times the J2" in found
    (found,) = warnings_of({"gravity": FIELD | {"values": "2 0 -4.4e-4 0", "radius": 6.7e6}})
    assert "1.05 times the radius" in found
    with pytest.raises(ScenarioError, match=r"0\.107 and 1 times them; the GM fits 'mars'"):
        warnings_of({"gravity": FIELD | {"values": "2 0 -4.8417e-4 0", "mu": MARS}})
