"""The wheel, installed away from the clone. An editable install would hide a missing file."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
import xarray as xr

import mcdisp
from flight_code import library
from support import ROOT

pytestmark = pytest.mark.validate

FOLDERS = {"mcdisp": "", "kernels": "mcdisp/", "campaigns": "mcdisp/"}  # and where each goes


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return output("git", "ls-files", "-z", cwd=ROOT).strip("\0").split("\0")


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    """Built from a copy of the tracked files, since setuptools reuses what it finds in build/."""
    source, built = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    output(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", built, source)
    (path,) = built.iterdir()
    return path


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    output(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, wheel)
    return folder


@pytest.fixture
def installed(site, tmp_path):
    """Run Python in an empty folder, with the wheel's copy ahead of any other."""
    environment = os.environ | {"PYTHONPATH": str(site)}
    return lambda *arguments: output(sys.executable, *arguments, cwd=tmp_path, env=environment)


def test_it_holds_every_tracked_file_of_the_package_and_no_other(wheel, tracked):
    tops = {name: name.split("/")[0] for name in tracked}
    expected = {FOLDERS[top] + name for name, top in tops.items() if top in FOLDERS}
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == expected


def test_these_tests_use_the_installed_copy(installed, site):
    code = "import mcdisp.campaigns as c, mcdisp.cli as m, mcdisp.kernels as k; print(c, m, k)"
    assert installed("-c", code).count(str(site)) == 3


@pytest.mark.parametrize("name", mcdisp.list())
def test_a_bundled_campaign_flies(name, installed, tmp_path):
    installed("-m", "mcdisp", "init", name, "mine.toml")
    code = []
    if (source := tmp_path / "mine.c").exists():
        code = ["--software", library(tmp_path / "mine.so", source=source)]
    installed("-m", "mcdisp", "run", name, "-n", "8", "-o", "x.nc", *code)
    assert (xr.load_dataset(tmp_path / "x.nc")["status"] == 0).sum() == 8


def test_a_report_is_written(installed, tmp_path):
    installed("-m", "mcdisp", "run", "kamme-hop", "-n", "8", "-o", "x.nc", "--report")
    assert "kamme-hop" in (tmp_path / "x.html").read_text("utf-8")
