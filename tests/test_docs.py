"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

import mcdisp
from support import ROOT, drift, examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A fenced block, and the name of the file that the sentence before it ends with, if any.
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?```(\w+)\n(.*?)```", re.S)
RUNNABLE = re.compile(r"```(python|sh|console)\n")


def commands(text):
    """The words of each `mcdisp` or `cc` line, and the exit status that its comment promises."""
    for line in re.findall(r"^(?:\$ )?((?:mcdisp|cc) .*)", text.replace("\\\n", " "), re.M):
        yield shlex.split(line, comments=True), int("# exits with 1" in line)


def changes(tables, prefix=""):
    """An excerpt as paths and values. A table that names its kind replaces the one there."""
    for key, value in tables.items():
        if isinstance(value, dict) and "kind" not in value:
            yield from changes(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def assert_fits(excerpt, scenario):
    # An excerpt may leave the campaign's own control law, or its own burn errors, idle.
    warnings = scenario.set(dict(changes(excerpt))).warnings
    assert [w for w in warnings if not re.search("no phase (uses this law|has a burn)$", w)] == []


@pytest.mark.parametrize(
    ("page", "campaign", "without"),
    [
        ("cameras", "walker-approach", []),
        ("guidance", "okasha-glideslope", ["requirements"]),
        ("navigation", "dragon-rbar", []),
        ("predictive-control", "mpc-docking", []),
        ("relative-elements", "dragon-rbar", ["guard"]),
        ("tuning", "tune-pd", []),
        ("verification", "docking", []),
    ],
)
def test_toml_excerpts_fit_a_bundled_campaign(page, campaign, without):
    scenario = mcdisp.load(campaign).set(dict.fromkeys(without))
    for text in examples(page, "toml"):
        assert_fits(tomllib.loads(text), scenario)


def test_the_choices_of_model_and_of_start_are_valid():
    roles, starts = (tomllib.loads(text) for text in examples("models", "toml"))
    assert_fits(roles, mcdisp.load("okasha-glideslope").set({"requirements": None}))
    for key, value in starts["chaser"].items():
        assert not drift({"chaser": {key: value}}).warnings


# The examples of large-campaigns.md need a cluster or a GPU; tests/execution has their like.
@pytest.mark.validate
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p.stem != "large-campaigns" and RUNNABLE.search(p.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_a_page_can_be_followed(page, cli, tmp_path):
    done = 0
    for name, language, text in BLOCK.findall(page.read_text("utf-8")):
        if name:
            (tmp_path / name).write_text(text)
        elif language == "python":
            printed = subprocess.check_output([sys.executable, "-c", text], cwd=tmp_path, text=True)
            assert "Array(nan" not in printed
            done += 1
        elif language in ("sh", "console"):
            for (program, *arguments), expected in commands(text):
                if program == "cc":
                    subprocess.run([program, *arguments], cwd=tmp_path, check=True)
                    continue
                status, out, err = cli(*arguments)
                assert status == expected, (arguments, out, err)
                done += 1
    assert done


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, f"{file}#{anchor}"
