import pytest

import flight_code
from mcdisp.external import pool

ONCE = 'modelIdentifier="pid" canBeInstantiatedOnlyOncePerProcess="true"'


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The PID law, in each of its forms."""
    folder = tmp_path_factory.mktemp("software")

    def once(text):
        return text.replace('modelIdentifier="pid"', ONCE)

    yield {
        "c": flight_code.library(folder / "pid.so"),
        "globals": flight_code.library(folder / "globals.so", "-DGLOBALS=", "-DSIZE=0"),
        "thread-local": flight_code.library(folder / "local.so", "-DGLOBALS=__thread", "-DSIZE=0"),
        "fmi2": flight_code.fmu(folder / "two.fmu", 2),
        "fmi3": flight_code.fmu(folder / "three.fmu", 3),
        "fmu with globals": flight_code.fmu(folder / "once.fmu", 2, "-DGLOBALS=", edit=once),
        "python": flight_code.PYTHON,
    }
    pool.close_all()
