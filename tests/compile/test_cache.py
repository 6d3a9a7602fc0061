"""The cache, as another process finds it: damaged, read-only, open to others, or full."""

import os
import stat
import subprocess
import sys
import tempfile

import jax
import pytest

from mcdisp.compile import cache
from mcdisp.compile.kernel import native

# It compiles one kernel and one program of XLA's, and prints how many entries it had to make.
PROGRAM = """
import jax, numpy as np
from mcdisp.compile import cache
from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes
cache.use_disk_cache()
write, made = cache.write, []
cache.write = lambda name, content: made.append(name) or write(name, content)
double = jax.jit(lambda x: Backend("kernel").apply(lambda x: 2 * x, (Lanes(x),), 3)[0])
print(np.asarray(double(np.arange(3))), len(made))
"""


def test_truncated_entries_are_replaced_without_a_word(tmp_path):
    def run():
        options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "capture_output": True}
        done = subprocess.run([sys.executable, "-c", PROGRAM], text=True, check=True, **options)
        assert not done.stderr
        return done.stdout.strip()

    assert run() == "[0 2 4] 2"
    for entry in (tmp_path / "mcdisp").iterdir():
        os.truncate(entry, 200)
    assert [run(), run()] == ["[0 2 4] 2", "[0 2 4] 0"]


def test_a_read_only_cache_is_used_in_silence(folder, monkeypatch, recwarn, caplog):
    def refuse(*_):
        raise PermissionError  # as a mode would, were the tests never run as root

    cache.write("old", b"code")
    monkeypatch.setattr(tempfile, "mkstemp", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    cache.write("new", b"code")
    assert jax.jit(lambda x: x * 12.375 - 1)(2.0) == 23.75
    assert (cache.read("old"), cache.read("new")) == (b"code", None)
    assert not recwarn and not caplog.text


@pytest.mark.skipif(os.name != "posix", reason="it rests on modes")
def test_a_folder_that_all_may_write_is_made_private_or_not_used(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (folder := tmp_path / "mcdisp").mkdir()
    for name, mode in (("own", 0o600), ("open", 0o666)):
        (folder / name).touch()
        (folder / name).chmod(mode)
    folder.chmod(0o777)
    assert cache._own_folder() == folder and not caplog.text
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert [path.name for path in folder.iterdir()] == ["own"]

    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache._own_folder() is None and "is not used" in caplog.text


def test_the_entries_longest_unused_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (folder / "notes.txt").write_bytes(bytes(5000))
    for age, name in enumerate("abc"):
        cache.write(name, bytes(1000))
        os.utime(next(folder.glob(f"{name}.*")), (age, age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d", "notes"]


def test_small_entries_keep_the_bound_without_a_scan_for_each(folder, monkeypatch):
    scans, trim = [], cache._trim
    monkeypatch.setattr(cache, "MOST_BYTES", 40_000)
    monkeypatch.setattr(cache, "_trim", lambda place: scans.append(place) or trim(place))
    for number in range(400):
        cache.write(str(number), bytes(100 - cache._SEAL_BYTES))
    assert len(scans) == 400 / 5  # after each, 1 % of the bound allows four more entries
    cache.write("one too many", bytes(100))
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 40_000


def test_a_kernel_is_known_by_the_processor_and_the_versions(monkeypatch):
    names, (model, features) = {native.name_of("text"), native.name_of("other")}, native.processor()
    monkeypatch.setattr(native, "processor", lambda: (model, features.replace("+", "-", 1)))
    names.add(native.name_of("text"))
    monkeypatch.setattr(native, "_versions", lambda: ["0"])
    assert len(names | {native.name_of("text")}) == 4
