"""Stored programs. A program found under a stale name would be a wrong answer."""

import collections
import dataclasses
import functools
import os
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.compile import installation, stored, xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.identity import Description
from mcdisp.compile.recent import Recent
from mcdisp.compile.trace_digest import TraceDigest
from mcdisp.kernels.numerics.series import Series
from support import traces

pytestmark = pytest.mark.usefixtures("x64")
ROWS = np.arange(8.0)[:, None] ** 2


def read_series(spacing=1.0, rows=ROWS):
    return float(xla.jit_once(Series.at.__wrapped__)(Series(rows, spacing), 2.5)[0])


def test_a_program_is_read_again_and_each_part_of_its_name_counts(folder):
    assert read_series() == pytest.approx(2.5**2)
    stored.forget()
    with traces() as found:
        assert read_series(rows=3 * ROWS) == pytest.approx(3 * 2.5**2)
    assert not found
    assert read_series(spacing=0.5) == pytest.approx(5**2)
    assert read_series(rows=ROWS[:5]) == pytest.approx(2.5**2)
    with jax.numpy_rank_promotion("warn"), traces() as found:
        read_series()
    assert found


def test_the_results_of_a_stored_program_have_ordinary_types(folder):
    read_series()
    stored.forget()
    found = xla.jit_once(Series.at.__wrapped__)(Series(ROWS, 1.0), 2.5)
    assert jax.typeof(found) == jax.typeof(np.zeros(1))


def test_a_damaged_program_is_made_again(folder):
    read_series()
    (entry,) = folder.glob("program-*")
    os.truncate(entry, 300)
    stored.forget()
    assert read_series() == pytest.approx(2.5**2)
    assert entry.stat().st_size > 300


@pytest.mark.validate
def test_a_cache_of_the_users_own_serves_a_later_process(tmp_path):
    """XLA would serialise what it has read from that cache without its machine code."""
    code = """
import numpy as np
from mcdisp.compile import xla
from mcdisp.kernels.numerics.series import Series
print(xla.jit_once(Series.at.__wrapped__)(Series(np.arange(8.0)[:, None], 2.0), 3.0)[0])
"""
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    own["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

    def run():
        options = {"env": os.environ | own, "capture_output": True, "text": True, "check": True}
        return float(subprocess.run([sys.executable, "-c", code], **options).stdout)

    assert run() == 1.5
    (entry,) = tmp_path.glob("program-*")
    entry.unlink()
    assert [run(), run()] == [1.5, 1.5]


def test_code_that_is_newer_than_the_process_stores_nothing(monkeypatch):
    assert installation.fingerprint.__wrapped__() == installation.fingerprint() is not None
    monkeypatch.setattr(mcdisp, "_IMPORTED_AT", 0.0)
    assert installation.fingerprint.__wrapped__() is None


def test_the_fingerprint_follows_each_file_and_each_package(monkeypatch, tmp_path):
    usual, files = installation.fingerprint(), installation._files()
    assert {"mcdisp/engine/tile.py", "mcdisp/kernels/world.py"} < set(files)
    assert "mcdisp/environment/fields/earth.npz" in files
    (tmp_path / "pyerfa-9.dist-info").mkdir()
    (tmp_path / "world.py").write_text("")
    monkeypatch.setattr(mcdisp, "_IMPORTED_AT", time.time() + 1)
    monkeypatch.syspath_prepend(tmp_path)
    assert installation.fingerprint.__wrapped__() not in (usual, None)
    edited = files | {"mcdisp/kernels/world.py": tmp_path / "world.py"}
    source = installation.source_digest()
    monkeypatch.setattr(installation, "_files", lambda: edited)
    assert installation.source_digest.__wrapped__() != source


plain_values = st.recursive(
    st.sampled_from([None, True, 1, 1.0, "1", "", "1,1", "(1)", 0.0, -0.0, b"1"]),
    lambda inner: st.lists(inner, max_size=3) | st.lists(inner, max_size=3).map(tuple),
    max_leaves=4,
)


@given(plain_values, plain_values)
def test_values_have_one_text_only_if_they_are_the_same(one, other):
    assert (Description().of(one) == Description().of(other)) == (repr(one) == repr(other))


@dataclasses.dataclass(frozen=True)
class Own:
    value: int


def made_by_exec():
    exec("class Own: pass", scope := {})
    return scope["Own"]


@pytest.mark.parametrize(
    "value",
    [
        Own(1),
        (1, [lambda: 0]),
        functools.partial(abs),
        functools.wraps(Series.replace)(lambda: 0),
        made_by_exec(),
        collections.namedtuple("Backend", "a", module=Backend.__module__)(1),
        np.zeros(2000),
    ],
)
def test_what_a_name_does_not_fix_is_not_described(value):
    description = Description()
    description.of(value)
    assert not description.is_complete


def with_element(value):
    table = np.zeros(5000)
    table[2500] = value
    return lambda x, y: jnp.asarray(table) @ jnp.full(5000, x[0])


def test_traces_differ_by_any_number_or_connection():
    functions = [
        lambda x, y: x - y,
        lambda x, y: y - x,
        lambda x, y: x - 1.0,
        lambda x, y: x - np.nextafter(1, 2),
        lambda x, y: x[:2],
        lambda x, y: x[1:],
        lambda x, y: x.astype(np.float32),
        lambda x, y: x.astype(np.int32),
        lambda x, y: jax.lax.scan(lambda c, r: (c - r, c), 0.0, x)[1],
        lambda x, y: jax.lax.scan(lambda c, r: (c - r, c), 0.0, x, reverse=True)[1],
        lambda x, y: jax.lax.scan(lambda c, r: (c + r, c), 0.0, x)[1],
        lambda x, y: jax.lax.cond(x[0] > 0, lambda: x, lambda: y),
        lambda x, y: jax.lax.cond(x[0] > 0, lambda: y, lambda: x),
        lambda x, y: jax.random.normal(jax.random.key(1)),
        lambda x, y, key=jax.random.key(1): jax.random.normal(key),  # noqa: B008
        lambda x, y, key=jax.random.key(2): jax.random.normal(key),  # noqa: B008
        lambda x, y: jnp.linalg.solve(jnp.outer(x, x), y),
        with_element(1.0),
        with_element(np.nextafter(1, 2)),
    ]

    def digests():
        hashed = TraceDigest()
        traced = (jax.make_jaxpr(functools.partial(f))(np.ones(3), np.ones(3)) for f in functions)
        return [*map(hashed.of, traced)], not hashed.unknown

    assert len(set(digests()[0])) == len(functions)
    assert digests() == (digests()[0], True)


def test_rounded_digests_pass_over_the_last_bits_alone():
    def rounded(value):
        return TraceDigest(rounds=True).of(jax.make_jaxpr(lambda x: x * value)(1.0))

    assert rounded(0.3) == rounded(0.1 + 0.2) != rounded(0.3 + 1e-11)


def test_a_callback_is_not_known_by_its_trace():
    hashed = TraceDigest()
    hashed.of(jax.make_jaxpr(lambda x: jax.pure_callback(lambda x: x, x, x))(np.ones(3)))
    assert hashed.unknown


def test_the_entry_longest_unused_goes_first():
    recent = Recent(2)
    recent.keep("a", 1)
    recent.keep("b", 2)
    assert recent.find("a") == 1
    recent.keep("c", 3)
    assert dict(recent) == {"a": 1, "c": 3}
