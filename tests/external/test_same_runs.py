"""One law, in every form, against the same law in JAX."""

import runpy
import types

import numpy as np
import pytest

import flight_code
import mcdisp
from flight_code import GAINS, scenario
from mcdisp.external import coroutines
from mcdisp.scenario import section

FORMS = ("c", "globals", "thread-local", "fmi2", "fmi3", "fmu with globals", "python")
COMPARED = ("delta_v", "final_position", "position", "command", "position_std", "position_nominal")


@pytest.fixture(scope="module")
def in_jax():
    """Each run's rate is drawn by the software's path, so the law is given a table of them."""
    units = dict.fromkeys(GAINS, "")

    @mcdisp.control_law("pid-in-jax", units, state=(0.0, np.zeros(3)))
    def pid(estimate, reference, time, dt, state, rate, damping, gain):
        error = reference - estimate
        total = state[1] + error[:3] * (time - state[0])
        return rate**2 * error[:3] + 2 * damping * rate * error[3:] + gain * total, (time, total)

    drawn = mcdisp.run(scenario(), software=flight_code.PYTHON)["draw_software_parameters_rate"]
    rates = {"control.rate": {"kind": "table", "values": drawn.values.tolist()}}
    changes = {"software": None, "control": {"kind": "pid-in-jax", **GAINS}, "dispersions": rates}
    yield mcdisp.run(scenario(changes))
    del section._KINDS["control"]["pid-in-jax"]  # other tests list the built-in kinds


def assert_same_runs(result, expected):
    assert not result["status"].any()
    for name in COMPARED:
        rounding = 1e-9 * float(abs(expected[name]).max())
        np.testing.assert_allclose(result[name], expected[name], 0, rounding, err_msg=name)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_flies_the_runs_of_jax_whatever_the_threads(form, built, in_jax):
    one, three = (mcdisp.run(scenario(), software=built[form], threads=n) for n in (1, 3))
    assert one.attrs["backend"] == "kernel"
    assert_same_runs(one, in_jax)
    assert one.identical(three)


@pytest.mark.parametrize("form", ["c", "globals", "fmi3", "python"])
def test_xla_flies_them_too(form, built, in_jax):
    assert_same_runs(mcdisp.run(scenario(), software=built[form], backend="xla"), in_jax)


@pytest.mark.parametrize("has_coroutines", [True, False])
def test_an_object_is_called_on_batches_of_real_runs(has_coroutines, in_jax, monkeypatch):
    monkeypatch.setattr(coroutines, "are_available", lambda: has_coroutines)
    law, calls = runpy.run_path(str(flight_code.PYTHON)), []

    def step(state, inputs):
        calls.append(inputs[:, 0])
        return law["step"](state, inputs)

    software = types.SimpleNamespace(init=law["init"], step=step)
    assert_same_runs(mcdisp.run(scenario(), software=software, threads=1), in_jax)
    # After the test flight: 37 runs and the nominal one, in tiles of 32 or in groups of 8.
    flown = [times for times in calls if len(times) > 3]
    assert sum(map(len, flown)) == 38 * 100
    assert max(map(len, flown)) >= 32 if has_coroutines else max(map(len, flown)) <= 8
    assert [times[0] for times in flown[:100]] == list(range(100))


@pytest.mark.parametrize("version", [2, 3])
def test_fmpy_validates_the_fmu_and_simulates_it_to_the_same_outputs(version, tmp_path):
    from fmpy import simulate_fmu
    from fmpy.validation import validate_fmu

    # FMPy cannot give arrays and scalars together, so this one takes its time from the steps.
    file = str(flight_code.fmu(tmp_path / "pid.fmu", version, "-DOWN_CLOCK"))
    assert validate_fmu(file) == []
    changes = {"runs": 1, "dispersions": None, "time.record_every": 1, "navigation": None}
    flown = mcdisp.run(scenario(changes | {"sensors": None}), software=file).isel(kept_run=0)
    times, goal = flown["time"].values, np.array([0, -100, 0, 0, 0, 0])
    parts = {"estimate": np.hstack([flown["position"], flown["velocity"]])}
    parts["reference"] = np.tile(goal, (len(times), 1))
    if version == 2:
        parts = {f"{name}[{k + 1}]": x[:, k] for name, x in parts.items() for k in range(6)}
    columns = {"t": times, **parts}
    signals = np.zeros(len(times), [(name, float, x.shape[1:]) for name, x in columns.items()])
    for name, values in columns.items():
        signals[name] = values
    names = ["acceleration"] if version == 3 else [f"acceleration[{k}]" for k in (1, 2, 3)]
    options = {"stop_time": 100, "output_interval": 1, "input": signals, "start_values": GAINS}
    simulated = simulate_fmu(file, output=names, **options)
    outputs = np.column_stack([simulated[name] for name in names])
    np.testing.assert_allclose(flown["command"][1:], outputs[1:], 0, 1e-9 * abs(outputs).max())


@pytest.mark.parametrize(
    ("flags", "edit"),
    [
        ((), lambda text: text.replace('name="', 'name="u_')),  # by order
        ((), lambda text: text.replace('name="time"', 'name="t"')),
        ((), lambda text: text.replace('"rate"', '"RATE"').replace('"mode"', '"Mode"')),
        (
            ("-DOWN_CLOCK",),
            lambda text: text.replace('"input"', '"parameter" variability="fixed"', 1),
        ),
    ],
)
def test_an_fmus_variables_may_have_other_names_or_lack_the_time(flags, edit, tmp_path, in_jax):
    software = flight_code.fmu(tmp_path / "pid.fmu", 2, *flags, edit=edit)
    assert_same_runs(mcdisp.run(scenario(), software=software), in_jax)


SINGLETON = """
#include <cstddef>
#include <cstdio>
struct Counter { static Counter &get() { static Counter one; return one; } int calls; };
static FILE *file;
extern "C" size_t mcdisp_state_size() { return 0; }
extern "C" int mcdisp_init(void *, const double *) { return !(file = fopen(LOG, "a")); }
extern "C" int mcdisp_step(void *, const double *, double *y) {
    y[2] = 1e-6 * ++Counter::get().calls;
    return 0;
}
extern "C" void mcdisp_finish(void *) {
    fprintf(file, "%d\\n", Counter::get().calls);
    fclose(file);
}
"""


def test_a_singleton_in_cpp_is_each_runs_own_and_each_run_is_finished(tmp_path):
    (source := tmp_path / "counter.cpp").write_text(SINGLETON)
    flags = (f'-DLOG="{tmp_path / "log"}"', "-lstdc++")
    software = flight_code.library(tmp_path / "counter.so", *flags, source=source)
    np.testing.assert_allclose(mcdisp.run(scenario(), software=software)["delta_v"], 5050e-6)
    counts = (tmp_path / "log").read_text().split()
    assert len(counts) >= 38 and set(counts) == {"100"}
