import os
import re
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr

import mcdisp

OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


class Document(HTMLParser):
    """The elements of a page, and the texts directly within each kind."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.texts, self.tag = [], {}, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self.tag = tag

    def handle_endtag(self, tag):
        self.tag = None

    def handle_data(self, data):
        self.texts.setdefault(self.tag, []).append(data.strip())


def report_of(result, folder):
    return Document(mcdisp.report(result, folder / "report.html", force=True).read_text("utf-8"))


@pytest.fixture(scope="module")
def written(hop, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return mcdisp.report(mcdisp.save(hop, folder / "a hop.nc"), folder / "hop.html")


def test_a_browser_shows_the_report_and_markup_stays_text(written, hop, markup, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("chromium is not on PATH")
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*OFFLINE.split(), f"--user-data-dir={tmp_path}", *["--no-sandbox"] * root]
    command = [browser, *flags, "--dump-dom", written.as_uri()]
    page = Document(subprocess.run(command, capture_output=True, check=True).stdout.decode())
    assert page.texts["h2"] == [
        *("Verdict", "Trajectory", "Dispersion", "Navigation", "Distributions", "Burns"),
        *("Sensitivity", "Worst and failed runs", "Scenario"),
    ]
    assert page.texts["span"][:3] == ["verified", "FAILED", "too few runs to tell"]
    assert "1 of 3 requirements verified by 200 runs." in page.texts["p"]
    assert f"{int((hop['status'] != 0).sum())}" in page.texts["dd"]
    assert {"along-track (m)", "keep-out sphere", "99 % ellipse"} <= {*page.texts["text"]}
    assert page.texts["h1"] == [markup] and markup in page.texts["td"]
    assert not [tag for tag, attributes in page.elements if tag == "img" or "onerror" in attributes]


def test_it_needs_nothing_else_and_its_links_lead_somewhere(written, markup):
    page = Document(written.read_text("utf-8"))
    ids = {f"#{attributes.get('id')}" for _, attributes in page.elements}
    for tag, attributes in page.elements:
        assert tag not in ("script", "img")
        for link in filter(None, map(attributes.get, ("href", "xlink:href", "src"))):
            assert link in ids or link.startswith("data:")
    assert any(text.startswith(f"sensors.{markup[:20]}") for text in page.texts["text"])


def test_its_commands_replay_the_failed_and_the_worst_runs(written, hop, cli):
    codes = Document(written.read_text("utf-8")).texts["code"]
    commands = [shlex.split(code) for code in codes if code.startswith("mcdisp replay")]
    failed = np.flatnonzero(hop["status"])
    listed = [int(command[-1]) for command in commands]
    assert listed[: len(failed)] == failed.tolist()
    assert listed[len(failed)] == np.nanargmax(hop["delta_v"])
    assert cli(*commands[len(failed)][1:], "-o", "worst.nc")[0] == 0
    assert xr.load_dataset("worst.nc")["delta_v"].item() == pytest.approx(hop["delta_v"].max())

    assert cli("report", "worst.nc")[:2] == (0, "Wrote worst.html\n")
    page = Document(Path("worst.html").read_text("utf-8"))
    assert page.texts["h2"][0] == "Limits" and "pre-fit residual" in page.texts["text"]
    assert page.texts["span"][0] == "within" and "99 % ellipse" not in page.texts["text"]


def test_it_shows_only_what_the_result_has_whatever_the_users_settings(drifting, tmp_path):
    result = mcdisp.run(drifting, runs=5, keep=0)
    plain = mcdisp.report(result, tmp_path / "plain.html").read_text("utf-8")
    headings = Document(plain).texts["h2"]
    assert not {"Navigation", "Burns", "Sensitivity"} & {*headings} and "Dispersion" in headings
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        assert mcdisp.report(result, tmp_path / "dark.html").read_text("utf-8") == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_run_that_failed_at_once(hop, tmp_path):
    failed = mcdisp.replay(hop, int(np.flatnonzero(hop["status"])[0]))
    assert "This run failed (impossible draw) by 0 s." in report_of(failed, tmp_path).texts["p"]
    page = report_of(failed.assign_attrs(kind="run"), tmp_path)
    assert any(text.startswith("1 of 1 run failed") for text in page.texts["p"])
    assert "Distributions" not in page.texts["h2"]


def test_a_sweep(drifting, markup, tmp_path):
    grid = {"chaser.position[1]": [-100, -300, -200], "name": [markup, "b"]}
    scenario = drifting.set({"requirements": [{"metric": "min_range", "min": 150}]})
    result = mcdisp.sweep(scenario, grid, runs=900)
    page = report_of(result, tmp_path)
    assert page.texts["span"] == ["FAILED: min_range"] * 2 + ["1 of 1 verified"] * 4
    assert {"chaser.position[1] (m)", f"name = {markup}"} <= {*page.texts["text"]}
    assert f"{float(result['min_range'][1, 0].mean()):.4g}" in page.texts["td"]


def test_a_sensitivity_and_a_linear_covariance(drifting, tmp_path):
    page = report_of(mcdisp.sensitivity(drifting), tmp_path)
    assert "100 ± 0 %" in page.texts["td"] and "chaser.position" in page.texts["text"]
    page = report_of(mcdisp.lincov(drifting), tmp_path)
    assert page.texts["h2"] == ["Linearity", "Trajectory", "Dispersion", "Scenario"]
    assert "10 m" in page.texts["dd"]


def test_a_comparison(drifting, tmp_path):
    result = mcdisp.compare(drifting, models=["hcw"], tolerance="1 km")
    page = report_of(result, tmp_path)
    assert "The simplest within 1000 m is hcw." in page.texts["p"]
    assert "position error (m)" in page.texts["text"]


def test_a_tuning(drifting, tmp_path):
    table = {"parameters": ["chaser.velocity"], "minimize": {"miss_distance": 1}, "iterations": 3}
    tuned, history = mcdisp.tune(drifting.set({"tune": table, "chaser.velocity": 0.01}), runs=8)
    page = report_of(history, tmp_path)
    assert any(text.startswith("Improved") for text in page.texts["p"])
    assert f"{tuned.get('chaser.velocity')[1]:.4g}" in page.texts["td"]
    assert "iteration" in page.texts["text"]


def test_refusals(drifting, cli):
    result = mcdisp.run(drifting, output="result.nc")
    mcdisp.save(result.drop_vars("dispersion_covariance"), "cut.nc")
    Path("result.html").write_text("mine")
    for arguments, message in (
        (["result.nc"], "--force"),
        (["result.nc", "-o", "result.nc", "--force"], r"must end in \.html"),
        (["absent.nc"], "cannot read"),
        (["cut.nc"], "not a whole result.*dispersion_covariance"),
    ):
        status, _, err = cli("report", *arguments)
        assert status == 2 and re.search(message, err)
    assert sorted(path.name for path in Path().iterdir()) == ["cut.nc", "result.html", "result.nc"]
    assert Path("result.html").read_text() == "mine"
