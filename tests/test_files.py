import errno
import fcntl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mcdisp import InputError
from mcdisp.files import atomic_output, check_writable, claim

KILLED_WRITER = """
import os, sys
from mcdisp.files import atomic_output
with atomic_output(sys.argv[1], force=True) as scratch:
    scratch.write_text("half")
    os.kill(os.getpid(), 9)
"""


def write(path, text, force=False):
    with atomic_output(path, force) as scratch:
        scratch.write_text(text)


@pytest.mark.parametrize("name", ["out.nc", "[a]*{}.nc", "é" * 125 + ".nc"], ids=len)
def test_a_killed_writer_leaves_the_earlier_file_and_the_next_one_tidies_up(name, tmp_path):
    path = tmp_path / name
    write(path, "earlier")
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, path]).returncode == -9
    assert path.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 3
    write(path, "later", force=True)
    assert path.read_text() == "later"
    assert list(tmp_path.iterdir()) == [path]


def test_a_claim_shuts_out_every_writer_but_its_holder(tmp_path):
    path = tmp_path / "out.nc"
    with claim(path, force=False), ThreadPoolExecutor(1) as other:
        for _ in range(2):  # a refusal must not release the claim
            with pytest.raises(InputError, match="is writing"):
                other.submit(write, path, "theirs", True).result()
        write(path, "ours")
    assert path.read_text() == "ours"


def test_unwritable_outputs_are_refused_by_name(tmp_path):
    write(tmp_path / "old.nc", "old")
    for name, words in (("old.nc", "--force"), (".", "folder"), ("no/x.nc", "cannot write .*x.nc")):
        with pytest.raises(InputError, match=words):
            check_writable(tmp_path / name, force=False)
    assert list(tmp_path.iterdir()) == [tmp_path / "old.nc"]


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, caplog):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    write(tmp_path / "out.nc", "text")
    assert (tmp_path / "out.nc").read_text() == "text"
    assert "no locks" in caplog.text
