"""From a result to one HTML file."""

import os
import shlex
import threading
import warnings
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib.style
import xarray as xr

from mcdisp.errors import InputError, ResultError
from mcdisp.files import PathLike, atomic_output
from mcdisp.reporting.document import flights, studies
from mcdisp.reporting.document.scenario import describe_scenario
from mcdisp.reporting.terminal import number, plain
from mcdisp.results.storage import Result, open_result

_PAGES = {
    "run": flights.campaign,
    "replay": flights.replay,
    "lincov": flights.lincov,
    "sensitivity": studies.sensitivity,
    "tune": studies.tune,
    "sweep": studies.sweep,
    "compare": studies.compare,
}
# Text stays text, to be searched and copied; and one result always gives the same bytes.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mcdisp"}
_styling = threading.Lock()


def report(result: Result, output: PathLike, *, force: bool = False) -> Path:
    """Write a result's report: one HTML file, which has no script and needs no other file.

    It serves the results of `run`, `replay`, `lincov`, `sensitivity`, `sweep` and `compare`, and
    the history of `tune`. An existing file is replaced only with `force`.
    """
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html")
    with atomic_output(output, force) as scratch:
        scratch.write_text(_render(open_result(result, *_PAGES), _file_name(result)), "utf-8")
    return Path(output)


def _file_name(result: Result) -> str:
    """The result as an argument of the commands that the report suggests."""
    if isinstance(result, xr.Dataset):
        return shlex.quote(Path(result.encoding.get("source", "RESULT.nc")).name)
    name = os.fspath(result)
    return shlex.quote(f"./{name}" if name.startswith("-") else name)


def _render(result: xr.Dataset, file: str) -> str:
    # matplotlib reads these from its global settings alone, which are put back afterwards.
    with _styling, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        try:
            page = _PAGES[result.attrs["kind"]](result, file)
            sections = {**page.sections, "Scenario": describe_scenario(result)}
            filled = {heading: list(blocks) for heading, blocks in sections.items()}
        except KeyError as error:
            raise ResultError(f"{file} is not a whole result: {error.args[0]}") from error
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"shown": _shown, "kind": lambda value: type(value).__name__}
    folder = resources.files(__package__)
    return environment.from_string((folder / "report.html").read_text("utf-8")).render(
        page=page._replace(sections={k: blocks for k, blocks in filled.items() if blocks}),
        about=result.attrs,
        style=(folder / "report.css").read_text("utf-8"),
    )


def _shown(value: object) -> str:
    """A figure to four digits, or text with its control characters spelt out."""
    return number(value) if value is None or isinstance(value, float) else plain(value).plain
