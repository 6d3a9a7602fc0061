import gc
import os
import sys

import jax
import pytest
import quick_compilation
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
gc.set_threshold(100_000, 50, 100)  # as the command does: tracing makes little garbage


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The workers and their subprocesses share compiled loops, outside the user's own cache."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", os.environ.get("MCDISP_TEST_CACHE", str(base / "cache")))
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Only a long campaign repays optimising. As a hook, this reaches wider fixtures too."""
    with pytest.MonkeyPatch.context() as patch:
        if item.get_closest_marker("validate") is None:
            quick_compilation.install(patch)
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small, and an idle BLAS thread spins on the core of another worker."""
    with threadpool_limits(1, "blas"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # for what is loaded later, and subprocesses
        yield


@pytest.fixture
def x64():
    """For tests that call kernels directly. The engine must not need it."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def own_kinds(monkeypatch):
    """Forget the kinds and plug-ins that a test adds: others list only the built-in ones."""
    from mcdisp import plugins
    from mcdisp.scenario import kinds, section

    kinds.register_all()
    monkeypatch.setattr(section, "_KINDS", {role: dict(of) for role, of in section._KINDS.items()})
    monkeypatch.setattr(plugins, "_sources", [])
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    for source in plugins.sources():
        del sys.modules[source.module]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch, own_kinds):
    """Run a command in an empty folder: `status, out, err = cli("check", "x.toml")`."""
    from mcdisp.cli import main

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return invoke
