"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A fenced block, and the name of the file that the sentence before it ends with, if any.
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?```(\w+)\n(.*?)```", re.S)


def commands(text):
    """The arguments of each `mcdisp` line, and the exit status that its comment promises."""
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("mcdisp "):
            yield shlex.split(line, comments=True)[1:], int("# exits with 1" in line)


@pytest.mark.validate
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/components.md"])
def test_a_page_can_be_followed(page, cli, tmp_path):
    done = 0
    for name, language, text in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if name:
            (tmp_path / name).write_text(text)
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], check=True, cwd=tmp_path)
            done += 1
        elif language == "sh":
            for arguments, expected in commands(text):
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
