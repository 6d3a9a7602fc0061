"""Reading the `[dispersions]` table, and the files that it draws on."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from pydantic import ValidationError

from mcdisp.errors import located
from mcdisp.kernels.orbits.frames import DCM_LVLH_RTN
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.owners import as_chasers
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.fields import pick
from mcdisp.scenario.kinds.dispersions.cases import Column, by_path, read_cases, tabulate
from mcdisp.scenario.section import BROKEN, ByKind, problems_in
from mcdisp.scenario.settings import Settings

_FILE = "dispersions.file"
_WHOSE = {"chaser": ("chaser",), "target": ("target",), "both": ("target", "chaser")}
_ELEMENTS = {"chaser.state": slice(6), "chaser.position": slice(3), "chaser.velocity": slice(3, 6)}


def read_dispersions(
    settings: Settings, context: Mapping[str, Any], problems: list[Problem]
) -> Settings:
    """The settings with a distribution for each path. What is wrong is added to `problems`."""
    tables = dict(settings.dispersions)
    name, groups = tables.pop("file", None), dict[str, list[Column]]()
    if name is not None:
        try:
            columns = context["sources"].read(name, read_cases)
        except ValueError as error:
            problems.append(Problem(_FILE, str(error)))
        else:
            groups = by_path(columns, settings)
            if "runs" not in settings.model_fields_set:
                settings = settings.model_copy(update={"runs": len(columns[0].values)})
    entries = [(f'dispersions."{path}"', path, table) for path, table in tables.items()]
    entries += [(f"{_FILE}: {name}: {path}", path, group) for path, group in groups.items()]

    broken = [path for path, section in sections(settings) if section is BROKEN]
    dispersions, taken = {}, set[str]()
    for key, path, table in entries:
        if any(_is_within(path, other) for other in broken):
            continue
        try:
            dispersed = Dispersed.find(settings, path)
            if twice := taken.intersection(dispersed.parts):
                raise ValueError(f"{min(twice)} is dispersed twice")
            taken.update(dispersed.parts)
            if key.startswith(_FILE):
                table = {"kind": "table", "values": tabulate(table, dispersed, context)}
            elif isinstance(table, Mapping) and isinstance(table.get("covariance"), str):
                if broken:
                    continue
                matrix = _file_covariance(table["covariance"], path, settings, context["orbits"])
                table = {**table, "covariance": matrix.tolist()}
            dispersions[path] = ByKind("dispersion").parse(
                table, {**context, "dispersed": dispersed}
            )
        except ValidationError as error:
            problems.extend(problems_in(error, table, key))
        except ValueError as error:
            problems.append(Problem(key, str(error)))
    return settings.model_copy(update={"dispersions": dispersions})


def _is_within(path: str, broken: str) -> bool:
    """Whether a path may lead through a broken value. A broken phase has lost its name."""
    parent, _, last = broken.rpartition(".")
    if as_chasers(path) == "chaser.state":
        table = path.removesuffix(".state")
        return broken in (table, f"{table}.position", f"{table}.velocity", "vehicles")
    return f"{path}.".startswith(f"{parent if last.isdigit() else broken}.")


def _file_covariance(whose: str, path: str, settings: Settings, orbits: Any) -> np.ndarray:
    """The covariance of the relative state that the vehicles' own, taken as independent, give."""
    table, path = path.rpartition(".")[0], as_chasers(path)
    if path not in _ELEMENTS:
        raise ValueError(f"an orbit file's covariance serves only {', '.join(_ELEMENTS)}")
    roots = []
    for vehicle in _WHOSE[pick(whose, _WHOSE, "source of a covariance")]:
        vehicle = table if vehicle == "chaser" else vehicle  # whichever vehicle is dispersed
        if orbits is None or vehicle not in orbits.used:
            raise ValueError(f"{vehicle}.orbit names no file to take a covariance from")
        with located(f"{vehicle}.orbit"):
            root = orbits.covariance_root(vehicle)
            if len(root) < 6 and path != "chaser.position":
                raise ValueError(
                    "its covariance has no velocity, so it serves only chaser.position"
                )
            roots.append(np.pad(root, ((0, 6 - len(root)), (0, 0))))

    def relative_by_inertial() -> jax.Array:
        orbit = settings.reference_orbit(0.0)
        return jax.jacfwd(orbit.target_forces.frame(orbit.target_eci).relative)(orbit.target_eci)

    with jax.enable_x64(True):
        mapping = np.asarray(jax.jit(relative_by_inertial)())
    if (centre := settings.target.orbit.centre).name != "earth":  # the files' axes are the ICRF's
        mapping = mapping @ np.kron(np.eye(2), centre.from_gcrf())
    if getattr(dict(sections(settings))[table], "frame", None) == "lvlh":
        mapping = np.kron(np.eye(2), DCM_LVLH_RTN) @ mapping
    # From a root it stays positive, though the frame's rotation cancels most of some terms.
    root = mapping[_ELEMENTS[path]] @ np.hstack(roots)
    covariance = root @ root.T
    return (covariance + covariance.T) / 2
