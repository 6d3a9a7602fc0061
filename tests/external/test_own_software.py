"""The campaign `own-software`, against `docking` with its built-in filter and law."""

import subprocess

import numpy as np
import pytest

import mcdisp
from bundled_code import code_of
from mcdisp.scenario.library import bundled_files

NAME = "own-software"


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    return code_of(NAME, tmp_path_factory.mktemp("own"))


def test_all_but_the_flight_software_is_dockings():
    docking, ours = mcdisp.load("docking").settings, mcdisp.load(NAME).settings
    own = {"name", "description", "navigation", "control", "software"}
    assert {key for key, value in ours if value != getattr(docking, key)} == own
    assert ours.navigation is None and "estimate" not in ours.software.inputs


def test_the_bundled_header_is_the_one_that_init_generates(tmp_path):
    """If not, run `mcdisp init campaigns/own-software.toml --software c`."""
    path = mcdisp.init(NAME, tmp_path / "mine.toml")
    path.with_suffix(".h").unlink()
    mcdisp.init(path, software="c")
    assert path.with_suffix(".h").read_text() == bundled_files(NAME)[".h"]


def test_a_copy_under_another_name_builds_without_a_warning(cli, tmp_path):
    status, out, _ = cli("init", NAME, "mine.toml")
    assert status == 0 and "mcdisp run mine.toml --software mine.so" in out
    build = [*out.splitlines()[-2].split(), "-Wall", "-Wextra", "-pedantic", "-Werror"]
    for language in ("-std=c99", "-xc++"):
        subprocess.run([build[0], language, *build[1:]], cwd=tmp_path, check=True)


def test_without_its_code_it_names_the_flag(cli):
    status, _, err = cli("run", NAME)
    assert status == 2 and "--software" in err


@pytest.mark.validate
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_verifies_and_navigates_as_well_as_the_built_in_filter(code, seed):
    ours, theirs = mcdisp.run(NAME, seed=seed, software=code), mcdisp.run("docking", seed=seed)
    assert mcdisp.verify(ours)["verified"]
    # The two share their noise, so the error of independent samples is a generous bound.
    for metric in ("nav_position_rms", "nav_velocity_rms", "contact_lateral_offset", "delta_v"):
        error = np.hypot(ours[metric].std(), theirs[metric].std()) / np.sqrt(ours.sizes["run"])
        assert abs(ours[metric].mean() - theirs[metric].mean()) < 3 * error, metric


@pytest.mark.validate
def test_it_coasts_until_a_first_reading_and_predicts_through_an_outage(code):
    outages = [{"start": 0, "duration": 20}, {"start": 1500, "duration": 100}]
    result = mcdisp.run(mcdisp.load(NAME, {"sensors.lidar.outages": outages}), 50, software=code)
    assert (result.contact_lateral_offset < 0.1).all()
