import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcdisp
from mcdisp.formats import units
from mcdisp.formats.units import to_si


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("m", 2000, ["2 km", "2KM", " 2e3  m ", "2000", "2 kilometres", "2\xa0Km", "2 [km]"]),
        ("m", -0.3048, ["-1 ft", "\N{MINUS SIGN}12 in", "-1 FEET", "-304.8 mm", "-304800 µm"]),
        ("m", 1852, ["1 nmi", "1 nautical_mile", "1 nmile", "18.52 hm", "1.852e-3 Mm"]),
        (
            "s",
            5400,
            ["90 min", "90 Min", "1.5 h", "1.5 hours", "5400 sec", "0.0625 day", "1 orbit"],
        ),
        ("rad", math.pi / 2, ["90°", "90 º", "90 Degrees", "5400'", "324000 arcsec", "0.25 rev"]),
        ("m/s", 0.3048, ["1 ft/s", "1 fps", "30.48 cm s^-1", "1 ft·s⁻¹", "1 feet per second"]),
        ("m/s^2", 9.80665, ["1 g0", "9.80665 m/s²", "9.80665 m/s/s", "9.80665 m s-2"]),
        ("kg/m^3", 1000, ["1 g/cm3", "1e3 kg/m**3", "1e3 kg m^(-3)"]),
        ("m/s^1.5", 2, ["2 m/s^2/sqrt(Hz)", "2 m/s/√s", "2 m/s^(3/2)", "2 (m/s)/s^0.5"]),
        ("N", 4.4482216152605, ["1 lbf", "4448.2216152605 mN", "4.4482216152605 kg*m/s^2"]),
        ("kg", 0.45359237, ["1 lb", "1 LBS", "1 pound", "453.59237 g"]),
        ("rad/s", math.tau / 60, ["1 rpm", "6 °/s", "1440 rev/day"]),
        ("rad/s", 2, ["2 1/s", "2 s^-1", "120 /min"]),
        ("1/s", 2, ["2 /s", "2 1/s", "2 Hz"]),
        ("", 0.02, ["2 %", "2%", "20000 ppm", 0.02]),
    ],
)
def test_usual_spellings(unit, value, spellings):
    for spelling in spellings:
        assert to_si(spelling, unit, period=5400) == pytest.approx(value, rel=1e-14), spelling


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        ("1,250 m", "m", "comma"),
        ("1 250 m", "m", "grouping"),
        ("1.250.000 m", "m", "grouping"),
        (51.6, "rad", "angle must carry its unit"),
        ("5 kg", "m", "wrong dimension"),
        ("1 Hz", "rad/s", "ambiguous for an angular rate"),
        ("3 deg", "", "wrong dimension"),
        ("3 dB", "", "wrong dimension"),
        ("5 lb", "N", "lbf"),
        ("2 nm", "m", "ambiguous"),
        ("1 kg/m s", "kg*s/m", "ambiguous"),
        ("1 min 30 s", "s", "cannot read"),
        ("10³ m", "m", "cannot read"),
        ("12 mt", "kg", "ambiguous; write tonne$"),
        ("12 mt/s", "m/s", "ambiguous; write m$"),
        ("12 mt", "s", "wrong dimension"),
        ("3 mil", "rad", "write mrad$"),
        ("3 Nm", "N*m", r"write N\*m$"),
        ("3 nm", "m", "write nmi or nanometre$"),
        ("3 mt/nm", "kg/m", "write tonne$"),
        ("5 gr", "kg", "ambiguous"),
        ("2 smoots", "m", "unknown unit"),
        ("1 m**9**9**9", "m", "cannot read"),
        ("1 __import__('os')", "m", "unknown unit"),
        ("1 " + "(" * 5000, "m", "not a quantity"),
        (math.nan, "rad", "not a finite number"),
        ("1e999 m", "m", "not a finite number"),
        (1e200, "m", "larger than the limit"),
        (True, "m", "expected a number"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_or_wrong_is_refused_by_cause(value, unit, cause):
    with pytest.raises(ValueError, match=cause):
        to_si(value, unit)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((name, "m") for name in ("mft", "myd", "nin", "kmi", "am", "Pm", "dmile")),
        *((name, "s") for name in ("mh", "hs", "ds", "dday", "mmin", "as")),
        *((name, "kg") for name in ("Mt", "mts", "klb", "dt", "moz")),
        *((name, "rad") for name in ("kdeg", "drad")),
    ],
)
def test_a_prefix_goes_only_on_a_unit_that_takes_it(name, unit):
    with pytest.raises(ValueError, match=repr(name)):
        to_si(f"1 {name}", unit)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("12 t", "kg", 12e3),
        ("1 kilotonne", "kg", 1e6),
        ("3 mg", "kg", 3e-6),
        ("5 ms", "s", 5e-3),
        ("2 mins", "s", 120),
        ("1 kft", "m", 304.8),
        ("3600 kt", "m/s", 1852),
        ("2 daN", "N", 20),
        ("7 urad", "rad", 7e-6),
        ("180000 mdeg", "rad", math.pi),
        ("648e6 mas", "rad", math.pi),
    ],
)
def test_usual_prefixes_serve(text, unit, value):
    assert to_si(text, unit) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("name", ["cm", "km", "ft", "lb", "min", "hr", "N", "deg", *units._EXACT])
def test_the_common_units_agree_with_pint(name):
    assert units._named(name) == pytest.approx(units._look_up(name), rel=1e-15)


def test_no_bundled_campaign_has_a_unit_that_needs_pint(monkeypatch):
    monkeypatch.setattr(units, "_look_up", pytest.fail)
    units.factor.cache_clear()
    for name in mcdisp.list():
        mcdisp.load(name)


def test_common_units_do_not_load_pint():
    code = (
        "import sys; from mcdisp.formats.units import to_si;"
        "to_si('1 deg/min', 'rad/s'); to_si('1 km', 'm'); sys.exit('pint' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"ms/*^()-.019 °√", "km", "Ym^9", "ym^9", "sqrt("]), max_size=12))
def test_any_expression_gives_a_number_or_a_refusal(pieces):
    try:
        assert math.isfinite(to_si("1 " + "".join(pieces), "m"))
    except ValueError as error:
        assert "unit" in str(error) or "number" in str(error) or "limit" in str(error)
