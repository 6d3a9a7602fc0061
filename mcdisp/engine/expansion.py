"""The expansion of a gravity field along the nominal target's track, made once for each track."""

import hashlib
import io
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from mcdisp.compile import cache, installation, xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.identity import Description, digest
from mcdisp.compile.lane_rules import Lanes
from mcdisp.compile.recent import Recent
from mcdisp.engine.structure import Structure
from mcdisp.kernels.dynamics.gravity_field import GravityField, field_of
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.numerics.series import Series
from mcdisp.scenario.document.paths import with_values

_tables = Recent(2)  # each may take 30 MB


def field_expansion(structure: Structure, values: Mapping[str, Any]) -> Series | None:
    """That of a scenario with these values; None if it has no gravity field."""
    if structure.settings.environment.gravity is None:
        return None
    with jax.enable_x64(True):
        orbit = _target_alone(structure, dict(values))
        field = field_of(orbit)
        assert field is not None
        leaves, form = jax.tree.flatten(orbit)
        numbers = hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in leaves)).hexdigest()
        if (rows := _tables.find((form, numbers))) is None:
            rows = _stored_rows(orbit, form, numbers)
            _tables.keep((form, numbers), rows)
    return field.series(rows)


@xla.quick_jit(loops=False, static_argnums=0)
def _target_alone(structure: Structure, values: Mapping[str, Array]) -> ReferenceOrbit:
    orbit = with_values(structure.settings, values).reference_orbit(structure.span)
    return orbit.replace(chaser_forces=None)


def _stored_rows(orbit: ReferenceOrbit, form: Any, numbers: str) -> Any:
    description, version = Description(), installation.fingerprint()
    name = f"expansion-{digest((description.of(form), numbers, version))}"
    is_named = description.is_complete and version is not None
    if is_named and (content := cache.read(name)) is not None:
        return np.load(io.BytesIO(content))
    field = field_of(orbit)
    assert field is not None
    backend = Backend.of("auto", jax.local_devices()[0])
    rows = np.asarray(_tabulate(field, _track(field, orbit), field.nodes(orbit), backend))
    if is_named:
        np.save(file := io.BytesIO(), rows)
        cache.write(name, file.getvalue())
    return rows


_track = xla.quick_jit(loops=True)(GravityField.track)


def _rows(field: GravityField, track: Series, times: Array, backend: Backend) -> Array:
    """With a node in each lane, as if it were a run."""
    return backend.apply(GravityField.row, (field, track, Lanes(times)), len(times))[0].T


_tabulate = xla.jit(_rows)
