import json
import os
import re
import shlex
import shutil
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.reporting.blocks import Code
from mcdisp.reporting.document import sections
from mcdisp.reporting.document.causes import broken_requirements
from mcdisp.reporting.document.scenario import describe_scenario
from mcdisp.reporting.document.verdict import open_points
from mcdisp.reporting.figures import canvas
from mcdisp.results import notices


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


def test_the_first_screen_judges_and_markup_stays_text(written, hop, markup):
    page = Document(written.read_text("utf-8"))
    assert page.texts["h2"][:3] == ["Verdict", "Broken requirements", "Safety"]
    assert page.texts["span"][:3] == ["verified", "FAILED", "too few runs to tell"]
    assert "The design fails “miss”: 1 of 3 requirements verified by 200 runs." in page.texts["p"]
    facts = dict(zip(page.texts["dt"], page.texts["dd"], strict=True))
    assert facts["runs that broke down"] == f"{int((hop['status'] != 0).sum())}"
    assert (
        facts["runs that break a requirement"] == f"{int((~(hop['miss_distance'] <= 0.5)).sum())}"
    )
    assert f"+{9 - float(hop['delta_v'].max()):.3g}\N{NO-BREAK SPACE}m/s" in page.texts["td"]
    assert (
        "Final distance from the last goal: at most 0.5\N{NO-BREAK SPACE}m" in page.texts["small"]
    )
    assert {"along-track (m)", "keep-out sphere", "99 % ellipse"} <= {*page.texts["text"]}
    assert "\nruns = 200\n" in page.texts["pre"][0]
    assert page.texts["h1"] == [markup] and markup in page.texts["b"]
    assert not [tag for tag, attributes in page.elements if tag == "img" or "onerror" in attributes]


def test_a_browser_shows_it_offline_at_any_width_and_in_print(written, markup):
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None and "MCDISP_NEEDS_BROWSER" not in os.environ:
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    errors, requests = [], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])
        page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(written.as_uri())

        pixels = "document.querySelector('canvas').toDataURL()"
        at_the_end = page.evaluate(pixels)
        page.fill(".slider", "0")
        assert page.text_content(".clock").startswith(f"0 s · {markup} · range 603 m")
        assert page.evaluate(pixels) != at_the_end

        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        scales = "all => all.map(s => s.clientWidth / s.viewBox.baseVal.width)"
        assert 9 * min(page.eval_on_selector_all(".parts svg", scales)) > 7  # px, of a 9 pt label

        page.set_viewport_size({"width": 718, "height": 1000})  # A4 within its margins
        page.emulate_media(media="print")
        assert not page.is_visible(".viewer") and page.is_visible(".whole svg")
        assert page.evaluate("document.documentElement.scrollWidth") == 718
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [written.as_uri()]


def test_the_draw_behind_a_broken_requirement_is_named(drifting, cli):
    changes = {"requirements": [{"metric": "min_range", "min": 85}], "runs": 300}
    Path("near.toml").write_text(drifting.set(changes).text)
    status, out, _ = cli("run", "near.toml", "--report", "--json")
    assert status == 0 and json.loads(out)["runs"] == 300
    page, ranges = (
        Document(Path("near.html").read_text("utf-8")),
        xr.load_dataset("near.nc").min_range,
    )
    assert any("share: chaser.position, along-track is" in text for text in page.texts["p"])
    assert any(text.endswith("(highest 0.33 %)") for text in page.texts["td"])
    assert page.texts["code"][0] == f"mcdisp replay near.nc {np.argmin(ranges.values)}"


def test_failing_runs_that_share_their_ending_are_said_to(aborting):
    limit = {"requirements": [{"metric": "aborted", "min": 1}]}
    result = mcdisp.run(canvas.scenario(aborting).set(limit), runs=60)
    assert (
        0 < (far := int((np.linalg.norm(result["draw_chaser_position"], axis=1) > 95).sum())) < 60
    )
    _, note, _ = broken_requirements(result, mcdisp.verify(result), "a.nc")
    assert f"Broken by {far} of 60 runs" in str(note)
    assert re.search("share: [^;]*near[^;]* in none of them and in all of the others", str(note))


def test_a_warning_is_not_repeated_by_the_verdict_that_it_withholds(aborting, tmp_path):
    result = aborting.copy()
    notices.add(result, ["sensors.lidar: it gave no reading"], withhold=True)
    notes = report_of(result, tmp_path).texts["p"]
    assert [note for note in notes if "no reading" in note] == [
        "Warning: sensors.lidar: it gave no reading."
    ]
    assert "min_range: see the warning above on sensors.lidar." in notes


def test_nor_is_a_requirements_own_warning(aborting):
    narrow = aborting.assign(requirement_method_error=aborting["requirement_method_error"] + 50)
    outcome = mcdisp.verify(narrow)
    assert outcome["requirements"][1]["doubt"] in outcome["warnings"][-1]
    assert [note.text.partition(":")[0] for note in open_points(outcome)] == ["keep_out_margin"]


def test_median_phase_ends_are_not_passed_off_as_the_nominal_runs(aborting, monkeypatch):
    monkeypatch.setattr(sections, "picture", lambda _, __, caption, **options: [caption])
    assert "lines are the campaign's median phase ends" in list(sections.trajectory(aborting))[-1]


def test_two_designs_are_paired_only_on_the_same_runs(drifting, cli):
    farther = drifting.set({"chaser.position[1]": -103})
    for name, scenario, seed in (("a", drifting, 1), ("b", farther, 1), ("c", farther, 2)):
        mcdisp.run(scenario, seed=seed, keep=2, output=f"{name}.nc")
    assert cli("report", "a.nc", "b.nc")[:2] == (0, "Wrote a-vs-b.html\n")
    assert cli("report", "a.nc", "c.nc", "-q")[:2] == (0, "")
    for other, low, high in (("b", 0, 1e-6), ("c", 2.2, 3.4)):  # 1.97 * 10 m * sqrt(2 / 100)
        page = Document(Path(f"a-vs-{other}.html").read_text("utf-8"))
        gap, half = next(text for text in page.texts["td"][5:] if "±" in text).split()[::3]
        assert low <= float(half) < high and abs(float(gap) - 3) < 1e-6 + 2 * float(half)
        assert "chaser.position" in page.texts["code"]


def test_it_needs_nothing_else_and_its_links_lead_somewhere(written, markup):
    page = Document(written.read_text("utf-8"))
    ids = {f"#{attributes.get('id')}" for _, attributes in page.elements}
    for tag, attributes in page.elements:
        assert tag != "img"
        for link in filter(None, map(attributes.get, ("href", "xlink:href", "src"))):
            assert link in ids or link.startswith("data:")
    assert any(text.startswith(f"sensors.{markup[:20]}") for text in page.texts["text"])


def test_its_commands_replay_the_failed_and_the_worst_runs(written, hop, cli):
    codes = Document(written.read_text("utf-8")).texts["code"]
    commands = [shlex.split(code) for code in codes if code.startswith("mcdisp replay")]
    failed = np.flatnonzero(hop["status"])
    listed = [int(command[-1]) for command in commands]
    assert {*failed} <= {*listed} and listed[0] == np.nanargmax(hop["miss_distance"])
    assert cli(*commands[0][1:], "-o", "worst.nc")[0] == 0
    miss = xr.load_dataset("worst.nc")["miss_distance"].item()
    assert miss == pytest.approx(hop["miss_distance"].max())

    assert cli("report", "worst.nc")[:2] == (0, "Wrote worst.html\n")
    page = Document(Path("worst.html").read_text("utf-8"))
    assert page.texts["h2"][:2] == ["Warnings", "Limits"]  # it keeps those of its campaign
    assert "pre-fit residual" in page.texts["text"]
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
    assert "This run broke down (impossible draw) by 0 s." in report_of(failed, tmp_path).texts["p"]
    page = report_of(failed.assign_attrs(kind="run"), tmp_path)
    assert any(text.startswith("1 of 1 run broke down") for text in page.texts["p"])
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
    assert "Simplest within 1000 m: hcw." in page.texts["p"]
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


def test_an_intrusion_is_pictured_first_and_no_coast_is_added(aborting, tmp_path):
    page = report_of(aborting, tmp_path)
    assert page.texts["figcaption"][0].startswith("The kept runs near the zone")
    assert "At the end" in page.texts["th"] and "After the coast" not in page.texts["th"]


def test_dispersions_are_stated_briefly_and_in_degrees(drifting):
    spread = {"kind": "normal", "sigma": "0.5 deg"}
    scenario = drifting.set({"dispersions": {"actuator.pointing_error": spread}})
    _, table, _ = describe_scenario(xr.Dataset(attrs={"scenario": scenario.to_toml()}))
    assert (Code("actuator.pointing_error"), "deg", "normal", "sigma 0.5 each") in table.rows
