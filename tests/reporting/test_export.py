import csv
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.utils import iers
from oem import OrbitEphemerisMessage
from orbit_samples import read

import mcdisp
from mcdisp.formats.epochs import parse_epoch
from mcdisp.kernels.constants import MU

RATE = np.sqrt(MU / 7e6**3)


@pytest.fixture(autouse=True)
def offline():
    """astropy, which reads the dates for `oem`, would fetch a newer table of leap seconds."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def read_oem(path):
    """Each segment's times (s from the first) and states (m, m/s), by the `oem` package."""
    segments = [list(segment.states) for segment in OrbitEphemerisMessage.open(path)]
    start = segments[0][0].epoch
    return [
        (
            np.array([(state.epoch - start).sec for state in states]),
            1e3 * np.array([[*state.position, *state.velocity] for state in states]),
        )
        for states in segments
    ]


def relative(times, states_eci, inclination=51.6):
    """The RTN state about a circular orbit of 7,000 km that starts at its node, in closed form."""
    c, s = np.cos(np.radians(inclination)), np.sin(np.radians(inclination))
    plane, angle = np.array([[1, 0, 0], [0, c, s], [0, -s, c]]), RATE * times[:, None]
    radial = np.cos(angle) * plane[0] + np.sin(angle) * plane[1]
    axes = np.stack([radial, np.cross(plane[2], radial), np.tile(plane[2], (len(times), 1))], 1)
    position, velocity = (np.einsum("tij,tj->ti", axes, x) for x in np.split(states_eci, 2, axis=1))
    return np.hstack([position - [7e6, 0, 0], velocity - np.cross([0, 0, RATE], position)])


def assert_same_states(found, flown):
    """RK4 at 5 s carries the target to within a millimetre over these times."""
    np.testing.assert_allclose(found[:, :3], flown["position"], atol=2e-3)
    np.testing.assert_allclose(found[:, 3:], flown["velocity"], atol=2e-6)


def test_the_table_reads_back_exactly_and_keeps_failed_runs(hop, cli):
    mcdisp.save(hop, "hop.nc")
    assert cli("export", "hop.nc")[:2] == (0, "Wrote hop.csv\n")
    exact = dict.fromkeys(("delta_v", "draw_chaser_position_t", "burn_impulse_2_n"), str)
    table = pd.read_csv("hop.csv", dtype=exact).astype(dict.fromkeys(exact, float))
    np.testing.assert_array_equal(table["run"], range(200))
    np.testing.assert_array_equal(table["delta_v"], hop["delta_v"])
    np.testing.assert_array_equal(
        table["draw_chaser_position_t"], hop["draw_chaser_position"][:, 1]
    )
    np.testing.assert_array_equal(table["burn_impulse_2_n"], hop["burn_impulse"][:, 2, 2])
    assert ((table["status_name"] == "impossible_draw") == (hop["status"].values != 0)).all()
    assert (table["passes_miss"] == 0).sum() == hop["requirement_failures"].sel(requirement="miss")


def test_a_history(hop, markup, tmp_path):
    table = pd.read_csv(mcdisp.export(hop, tmp_path / "run.csv", run=3))
    np.testing.assert_allclose(table["time"], hop["time"])
    np.testing.assert_allclose(table["velocity_r"], hop["velocity"][3, :, 0])
    assert table["phase"].unique().tolist() == [markup, "'=1+1"]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_formula_stays_text(drifting, tmp_path, delimiter):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1"]
    names = [*formulas, 'a,"b"\n=A1']
    result = mcdisp.sweep(drifting, {"name": names, "chaser.position[1]": [-5, -7]}, runs=2)
    with mcdisp.export(result, tmp_path / "sweep.csv").open(newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert not [row for row in rows if row[0].strip()[0] in "=+-@"]
    if delimiter == ",":
        assert [row[0] for row in rows[1::4]] == [f"'{x}" for x in formulas] + names[-1:]
        assert [row[1:3] for row in rows[1:4]] == [["-5.0", "0"], ["-5.0", "1"], ["-7.0", "0"]]


@pytest.mark.parametrize("run", [0, 70])
def test_an_outside_reader_returns_the_same_states(drifting, cli, run):
    """Run 70 is not kept, so it is flown again."""
    moving = drifting.set({"chaser.velocity": [0.1, -0.2, 0.3], "name": "é\nMETA_START"})
    mcdisp.run(moving, output="result.nc")
    assert cli("export", "result.nc", "-o", "run.oem", "--run", run)[0] == 0
    ((times, states),) = read_oem("run.oem")
    flown = mcdisp.replay("result.nc", run).isel(kept_run=0)
    np.testing.assert_allclose(times, flown["time"], atol=1e-9)
    assert_same_states(relative(times, states), flown)
    assert Path("run.oem").read_text().isascii()


def test_segments_part_at_the_burns(hop, tmp_path):
    segments = read_oem(mcdisp.export(hop, tmp_path / "hop.oem", run=1))
    assert [times[-1] for times, _ in segments] == pytest.approx([0, 830, 1660, 1660])
    states = [relative(*segment) for segment in segments]
    jumps = [later[0] - earlier[-1] for earlier, later in itertools.pairwise(states)]
    burns = np.add.reduceat(hop["burn_impulse"].values[1], [0, 1, 3])  # two fall at 830 s
    np.testing.assert_allclose(jumps, np.hstack([np.zeros((3, 3)), burns]), atol=1e-6)
    records = np.vstack([states[0], states[1][1:-1], states[2][1:-1], states[3]])
    assert_same_states(records, hop.isel(kept_run=1))


@pytest.mark.validate
def test_a_dispersed_target_is_that_of_the_run(drifting, tmp_path):
    tilted = drifting.set({"dispersions": {"target.orbit.i": {"kind": "normal", "sigma": "1 deg"}}})
    result = mcdisp.run(tilted, runs=3)
    ((times, states),) = read_oem(
        mcdisp.export(result, tmp_path / "t.oem", run=2, vehicle="target")
    )
    inclination = np.degrees(result["draw_target_orbit_i"].values[2])
    np.testing.assert_allclose(relative(times, states, inclination), 0, atol=2e-3)


def test_a_dated_run_is_in_eme2000_and_counts_a_leap_second(drifting, tmp_path):
    result = mcdisp.run(drifting.set({"time.epoch": "2016-12-31T23:55:00"}))
    path = mcdisp.export(result, tmp_path / "target.oem", vehicle="target")
    ((times, states),) = read_oem(path)
    assert "STOP_TIME = 2017-01-01T00:11:39.000000" in path.read_text()
    np.testing.assert_allclose(times, result["time"], atol=1e-9)
    # The equinox has moved 50.29 arcseconds a year since 2000; nutation adds at most 17.
    turned = np.degrees(np.arccos(states[0, 0] / 7e6)) * 3600
    assert turned == pytest.approx(17 * 50.29, abs=17)
    again = drifting.set({"target.orbit": {"file": str(path)}}).settings.target.orbit
    np.testing.assert_allclose(again.position, [7e6, 0, 0], atol=1e-5)


def test_refusals(hop, cli):
    mcdisp.save(hop, "hop.nc")
    for arguments, message in (
        (["-o", "hop.nc", "--force"], "must end in .csv or .oem"),
        (["-o", "a.oem", "--run", 200], "runs 0 to 199"),
        (["-o", "a.oem", "--vehicle", "chasr"], "did you mean 'chaser'"),
        (["-o", "a.csv", "--vehicle", "target"], "only for an .oem"),
        (["-o", "a.oem", "--run", np.flatnonzero(hop["status"])[0]], "failed at the start"),
    ):
        status, _, err = cli("export", "hop.nc", *arguments)
        assert status == 2 and message in err
    assert [path.name for path in Path().iterdir()] == ["hop.nc"]


def test_stks_format_has_the_states_of_the_oem_and_a_boundary_at_each_burn(hop, tmp_path):
    segments = read_oem(mcdisp.export(hop, tmp_path / "hop.oem", run=1))
    text = mcdisp.export(hop, tmp_path / "hop.e", run=1).read_text()
    head, _, table = text.removesuffix("END Ephemeris\n").partition("EphemerisTimePosVel")
    rows = np.loadtxt(table.splitlines())
    np.testing.assert_allclose(rows, np.vstack([np.column_stack(x) for x in segments]), atol=1e-7)
    assert f"NumberOfEphemerisPoints {len(rows)}\nScenarioEpoch 1 Jan 2000 12:00:00.0" in head
    assert "Times\n0.000000\n830.000000\n1660.000000\nEND" in head
    from_stk, from_oem = (
        read(path.read_text(), epoch=parse_epoch("2000-01-01T12:14:00"))
        for path in (tmp_path / "hop.e", tmp_path / "hop.oem")
    )
    np.testing.assert_allclose(from_stk.state, from_oem.state, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["moon.oem", "moon.e"])
def test_an_ephemeris_about_the_moon_reads_back(drifting, tmp_path, name):
    changes = {"time.epoch": "2026-01-01T00:00:00", "environment.central_body": "moon"}
    lunar = drifting.set(changes | {"target.orbit.a": "1900 km"})
    path = mcdisp.export(mcdisp.run(lunar, runs=1), tmp_path / name, vehicle="target")
    again = lunar.set({"target.orbit": {"file": str(path)}, "time.epoch": "2026-01-01T00:02:30"})
    elements = again.settings.target.orbit.elements()
    assert not again.warnings
    assert elements.a == pytest.approx(1.9e6, abs=0.01)
    assert np.degrees(elements.i) == pytest.approx(51.6, abs=1e-4)  # the Moon's pole nods
    with pytest.raises(mcdisp.ScenarioError, match=r"(?i)centre 'moon'"):
        drifting.set({"target.orbit": {"file": str(path)}})
