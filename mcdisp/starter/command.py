"""`init`: which files it writes, and which it leaves alone."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from mcdisp.errors import InputError, ScenarioError, suggestion
from mcdisp.files import PathLike, atomic_output
from mcdisp.scenario.library import bundled_files, bundled_scenarios, load
from mcdisp.starter import c_files, python_file
from mcdisp.starter.names import SUFFIXES, FileNames

if TYPE_CHECKING:
    from mcdisp.scenario.scenario import Scenario

_DEFAULT_CAMPAIGN = "docking"


@dataclasses.dataclass(frozen=True)
class Start:
    """What `init` has done, and what to do next."""

    scenario: Path
    written: tuple[Path, ...]
    kept: tuple[Path, ...] = ()
    commands: tuple[str, ...] = ()  # that build the software and fly it


def init(
    name: PathLike | None = None,
    file: PathLike | None = None,
    *,
    force: bool = False,
    software: str | None = None,
) -> Path:
    """Copy a bundled campaign to `file` (default NAME.toml), to be edited. Returns its path.

    A campaign's own flight code is written beside it.

    Args:
        name: a bundled campaign. With `software` it is `docking` by default, and may also be a
            scenario file that has `[software]`, which is never changed.
        force: replace files that exist. A generated header is replaced without it.
        software: "c" or "python", to write an example of flight software, and for C its header.
            In a campaign, `[software]` then stands in for `[control]`.
    """
    return write_start(name, file, force, software).scenario


def write_start(
    name: PathLike | None, file: PathLike | None, force: bool, language: str | None
) -> Start:
    """As `init`, with all that the command prints."""
    if language not in (None, *SUFFIXES):
        raise InputError(f"--software takes the language here, c or python, not {language!r}")
    if name is None and language is None:
        raise InputError("name a campaign to copy, as docking; `mcdisp list` names them")
    source, bundled = os.fspath(_DEFAULT_CAMPAIGN if name is None else name), bundled_scenarios()
    if source in bundled:
        return _from_campaign(
            source, Path(f"{source}.toml" if file is None else file), force, language
        )
    if language is None:
        hint = suggestion(source, bundled, 30)
        if os.path.isfile(source):  # noqa: PTH113 - it raises nothing for a name that is too long
            hint = "; to write flight software for that file, add --software c or python"
        raise ScenarioError(f"no bundled campaign is named {source!r}{hint}")
    scenario = load(source)
    if file is not None:
        raise InputError(f"the software is written beside {source}; leave out {file}")
    return _from_file(scenario, FileNames(Path(source), language), force)


def _from_campaign(name: str, path: Path, force: bool, language: str | None) -> Start:
    files = bundled_files(name)
    text = files.pop(".toml")
    own = next((each for each, suffix in SUFFIXES.items() if suffix in files), None)
    if own is not None and language not in (None, own):
        raise InputError(
            f"{name} comes with its own flight code, in {own}; leave out --software, or start from "
            f"`mcdisp init {_DEFAULT_CAMPAIGN} --software {language}`"
        )
    if (language := own or language) is None:
        return Start(path, _write({path: text}, force))
    names = FileNames(path, language)
    if own is None:
        from mcdisp.starter.conversion import with_software  # brings JAX, as copying must not

        text = (scenario := with_software(name, text)).text
        code = _code(scenario, names)
    else:
        code = {names.beside(suffix): each for suffix, each in files.items()}
        source = code[names.source].replace(f'"{name}.h"', f'"{names.header.name}"')
        code[names.source] = names.instructions() + source
    return Start(path, _write({path: text} | code, force), (), names.commands())


def _from_file(scenario: "Scenario", names: FileNames, force: bool) -> Start:
    from mcdisp.starter.conversion import check_has_software

    check_has_software(scenario)
    code, kept = _code(scenario, names), tuple[Path, ...]()
    if os.path.lexists(names.source) and not force:
        del code[names.source]
        if not code:
            raise InputError(f"{names.source} exists; move it away, or replace it with --force")
        kept = (names.source,)
    has_header = names.header in code and os.path.lexists(names.header)
    if has_header and not force and not c_files.is_generated(names.header):
        raise InputError(
            f"{names.header} is not a header that mcdisp wrote; move it away, or replace it and "
            f"{names.source.name} with --force"
        )
    return Start(names.scenario, _write(code, force), kept, names.commands())


def _code(scenario: "Scenario", names: FileNames) -> dict[Path, str]:
    from mcdisp.starter.example import Example
    from mcdisp.starter.indices import Indices

    indices = Indices.of(scenario.settings)
    example = Example.of(scenario.settings, indices)
    if names.language == "python":
        return {names.source: names.instructions() + python_file.source(indices, example)}
    source = names.instructions() + c_files.source(example, names.header.name)
    return {names.source: source, names.header: c_files.header(indices)}


def _write(texts: Mapping[Path, str], force: bool) -> tuple[Path, ...]:
    """None is put in place until all have been claimed and filled."""
    with contextlib.ExitStack() as stack:
        for path, text in texts.items():
            scratch = stack.enter_context(atomic_output(path, force or c_files.is_generated(path)))
            scratch.write_text(text, "utf-8")
    return tuple(texts)
