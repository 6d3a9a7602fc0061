"""From a result to one HTML file."""

import base64
import hashlib
import os
import shlex
import threading
import warnings
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib.style
import xarray as xr

from mcdisp.analysis.vehicles import chosen_vehicle
from mcdisp.errors import InputError, ResultError, ResultWarning
from mcdisp.files import PathLike, atomic_output
from mcdisp.reporting.blocks import MOST_ROWS, Block, Blocks, Note, Notice, Page, Table, Viewer
from mcdisp.reporting.document import flights, rare, studies
from mcdisp.reporting.document.designs import designs
from mcdisp.reporting.document.scenario import describe_scenario
from mcdisp.reporting.terminal import plain
from mcdisp.reporting.viewpoint import seen_from
from mcdisp.reporting.wording import significant
from mcdisp.results import notices
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.document.owners import CHASER

_PAGES = {
    "run": flights.campaign,
    "replay": flights.replay,
    "lincov": flights.lincov,
    "sensitivity": studies.sensitivity,
    "tune": studies.tune,
    "sweep": studies.sweep,
    "compare": studies.compare,
    "rare": rare.rare,
}
# Text stays text, to be searched and copied; and one result always gives the same bytes.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mcdisp", "font.sans-serif": ["DejaVu Sans"]}
_styling = threading.Lock()


def report(
    result: Result,
    output: PathLike,
    *,
    force: bool = False,
    against: Result | None = None,
    vehicle: str | None = None,
) -> Path:
    """Write a result's report: one HTML file, which needs no other file and no network.

    It serves the results of `run`, `replay`, `lincov`, `sensitivity`, `sweep`, `compare` and
    `rare`, and the history of `tune`. With `against`, it sets two campaigns side by side, as A and
    B. An existing file is replaced only with `force`.

    The page of a run, a replay or a linear covariance shows all vehicles together, and then
    `vehicle` (default, the chaser) in detail.
    """
    given = [result] if against is None else [result, against]
    return _write(given, list(map(_file_name, given)), output, force, vehicle)


def report_beside(result: xr.Dataset, file: PathLike, output: PathLike, force: bool) -> Path:
    """`report` of a file that has just been written, without reading it back."""
    return _write([result], [_file_name(file)], output, force)


def _write(
    given: list[Result], files: list[str], output: PathLike, force: bool, vehicle: str | None = None
) -> Path:
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html")
    with atomic_output(output, force) as scratch:
        opened = [open_result(each, *(_PAGES if len(given) == 1 else ["run"])) for each in given]
        if vehicle is not None:
            opened = [_as_seen(each, vehicle) for each in opened]
        scratch.write_text(_render(opened, files), "utf-8")
    return Path(output)


def _as_seen(result: xr.Dataset, vehicle: str) -> xr.Dataset:
    if chosen_vehicle(scenario_of(result).settings, vehicle) == CHASER:
        return result
    if (kind := result.attrs["kind"]) not in ("run", "replay", "lincov"):
        raise InputError(f"the report of a {kind} result is of no one vehicle; choose none")
    return seen_from(result, vehicle)


def _file_name(result: Result) -> str:
    """The result as an argument of the commands that the report suggests."""
    if isinstance(result, xr.Dataset):
        return shlex.quote(Path(result.encoding.get("source", "RESULT.nc")).name)
    name = os.fspath(result)
    return shlex.quote(f"./{name}" if name.startswith("-") else name)


def _render(results: list[xr.Dataset], files: list[str]) -> str:
    # matplotlib reads these from its global settings alone, which are put back afterwards.
    with _styling, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        warnings.simplefilter("ignore", ResultWarning)  # the page shows them
        try:
            page = _page(results, files)
        except KeyError as error:
            message = f"{' or '.join(files)} is not a whole result: {error.args[0]}"
            raise ResultError(message) from error
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"shown": _shown, "kind": lambda value: type(value).__name__}
    blocks = (block for section in page.sections.values() for block in section)
    script = _script() if any(isinstance(block, Viewer) for block in blocks) else ""
    return environment.from_string(_asset("report.html")).render(
        page=page,
        about=results[0].attrs,
        origins=[each.attrs for each in results],
        style=_asset("report.css"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _page(results: list[xr.Dataset], files: list[str]) -> Page:
    """The page, with all its sections made and the empty ones left out."""
    result = results[0]
    if len(results) == 2:
        page = designs(result, results[1], (files[0], files[1]))
    else:
        page = _PAGES[result.attrs["kind"]](result, files[0])
    doubts = [] if page.warned else [Note(line, "doubt") for line in notices.of(result)]
    sections = {"Warnings": doubts, **page.sections}
    sections.setdefault("Scenario", describe_scenario(result))
    filled = {heading: list(_on_a_page(blocks)) for heading, blocks in sections.items()}
    return page._replace(sections={k: blocks for k, blocks in filled.items() if blocks})


def _on_a_page(blocks: Iterable[Block]) -> Blocks:
    """As the template takes them: warnings as notes, and no table empty or too long."""
    for block in blocks:
        if isinstance(block, Notice):
            yield Note(f"Warning: {block.text}.", "doubt")
        elif not isinstance(block, Table):
            yield block
        elif block.rows:
            yield block.head(MOST_ROWS)


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def _script() -> str:
    """The page's only script. It holds nothing of a result, and the policy allows it by digest."""
    licence = f"/* three.js\n{_asset('vendor/three-licence.txt')}*/"
    return "\n".join([licence, _asset("vendor/three.min.js"), _asset("viewer.js")])


def _shown(value: object) -> str:
    """A number to four digits, or text with its control characters spelt out."""
    if value is None or isinstance(value, float):
        return significant(value)
    return plain(value).plain
