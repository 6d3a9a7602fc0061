"""Parameters of any shape: how they are written, read, changed and stored."""

import io
import pickle
import re
import zipfile
from pathlib import Path
from typing import Annotated, Any

import jax.numpy as jnp
import jsonschema
import numpy as np
import pytest
from array_laws import GAIN, register_matrix, register_network, register_shape, scenario
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.lib import format as npy

import mcdisp
from mcdisp.errors import InputError, ScenarioError
from mcdisp.extend import ForceSpec, Quantity
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.limits import read_toml

K = np.arange(18.0).reshape(3, 6) - 4


@pytest.fixture(autouse=True)
def matrix_law(own_kinds):
    register_matrix()


def gain_of(scenario):
    return np.asarray(scenario.get("control.gain"))


def refused(words):
    return pytest.raises(ScenarioError, match=re.escape(words))


@pytest.mark.parametrize(
    "stored",
    [K, K.astype("f4"), K.astype("i2"), K.astype(">f8"), np.asfortranarray(K)],
    ids=["double", "single", "integer", "big-endian", "fortran"],
)
def test_files_of_every_layout_give_the_same_array(tmp_path, stored):
    np.savez(tmp_path / "named.npz", other=K.T, gain=stored)
    np.savez_compressed(tmp_path / "only.npz", stored)
    np.savez(tmp_path / "chosen.npz", gain=-K, K=stored)
    np.save(tmp_path / "bare.npy", stored)
    for value in (
        '"named.npz"',
        '"only.npz"',
        '"bare.npy"',
        '{ file = "chosen.npz", array = "K" }',
    ):
        assert np.array_equal(gain_of(scenario(line=f"gain = {value}", folder=tmp_path)), K)


def saved(*unnamed, **named):
    np.savez(file := io.BytesIO(), *unnamed, **named)
    return file.getvalue()


def declaring(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive, archive.open("gain.npy", "w") as f:
        npy.write_array_header_1_0(f, header)
    return file.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


BAD_FILES = {
    "expected shape (3, 6), but array 'gain' of k.npz has shape (6, 3); its transpose": saved(
        gain=K.T
    ),
    "has shape (18,); it has the right count": saved(gain=K.ravel()),
    "has shape (6,)": saved(gain=K[0]),
    "has shape ()": saved(gain=1.0),
    "no array named 'gain', only 'a', 'b'": saved(a=K, b=K),
    "Python objects, which need pickle": saved(gain=np.full((3, 6), Trap())),
    "it is a pickle": pickle.dumps(Trap()),
    "not an .npz or .npy file": b"1,2,3\n",
    "it is empty": b"",
    "holds no NumPy array": saved(),
    "damaged or cut short (File is not": saved(gain=K)[:200],
    "Bad CRC": saved(gain=K).replace(np.float64(13).tobytes(), np.float64(14).tobytes()),
    "its length does not match": declaring((3, 6)),
    "may hold 1,000,000 numbers": declaring((10**6, 10**6)),
    "complex numbers": saved(gain=K + 1j),
    "it holds text": saved(gain=K.astype(str)),
    "element [1][2] of array 'gain' of k.npz must be finite, not nan": saved(
        gain=np.where(K == 4, np.nan, K)
    ),
    "must be finite, not -inf": saved(gain=np.where(K == 4, -np.inf, K)),
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, words):
    (tmp_path / "k.npz").write_bytes(BAD_FILES[words])
    with refused(words) as caught:
        scenario(line='gain = "k.npz"', folder=tmp_path)
    assert str(caught.value).startswith("s.toml: control.gain: ")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"control.gain": K.T}, "expected shape (3, 6), not (6, 3); its transpose would fit"),
        ({"control.gain": 1.0}, "not one value"),
        ({"control.gain": "k.mat"}, '"NAME.npz"'),
        ({"control.gain": "absent.npz"}, "cannot read"),
        ({"control.gain": {"file": "k.npz", "name": "K"}}, 'array = "NAME"'),
        (
            {"control.gain": [[1] * 6, [1] * 5, [1] * 6]},
            "[0] is a list of 6 and [1] is a list of 5",
        ),
        ({"control.gain": [[1] * 6, 1, [1] * 6]}, "[1] is one value"),
        ({"control.gain": {"shape": [3, 6], "values": "1 2"}}, "takes 18 values, not 2"),
        ({"control.gain[2][1]": "2 cm"}, "element [2][1]: "),
        ({"control.gain[2][1]": True}, "element [2][1]: expected a number"),
        ({"control.gain[3][0]": 1}, "it has 3 elements on axis 0"),
        ({"control.gain[0][0][0]": 1}, "it takes 2 indices, not 3"),
        ({"control.gain[-1][0]": 1}, "unknown key"),
        ({"control.gain[0]": 1}, "[0] is one value"),
        ({"chaser.position": np.zeros(300)}, "it has 300 entries, and the limit is 256"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(changes, words):
    with refused(words):
        scenario().set(changes)


@pytest.mark.parametrize(
    "form", [("", (3, 0)), ("", (2.5,)), ("", "3"), ((3, 6), ""), ("km", (3,))]
)
def test_a_bad_declaration_is_refused(form):
    with pytest.raises(InputError, match="gain"):
        mcdisp.control_law("bad", {"gain": form})


def test_elements_and_rows_are_set_and_read(tmp_path):
    np.savez(tmp_path / "k.npz", K)
    changes = {"control.gain": "k.npz", "control.gain[1][2]": 70, "control.gain[2,0]": 80}
    changed = scenario(folder=tmp_path).set(changes | {"control.gain[0]": jnp.ones(6)})
    expected = K.copy()
    expected[0], expected[1, 2], expected[2, 0] = 1, 70, 80
    assert np.array_equal(gain_of(changed), expected)
    assert changed.get("control.gain[1][2]") == changed.get("control.gain[1, 2]") == 70
    assert split_index("a.b[10][2]") == ("a.b", (10, 2))
    assert split_index("a[1].b") == ("a[1].b", ())


def test_a_file_is_read_again_only_when_a_change_names_it(tmp_path):
    np.savez(tmp_path / "k.npz", K)
    first = scenario(line='gain = "k.npz"', folder=tmp_path)
    np.savez(tmp_path / "k.npz", -K)
    assert np.array_equal(gain_of(first.set({"control.gain": "k.npz"})), -K)
    assert np.array_equal(gain_of(first.set({"control.gain": Path("k.npz")})), -K)
    assert np.array_equal(gain_of(first.set({"seed": 3})), K)


def test_a_table_that_holds_itself_is_refused():
    table = {}
    table["file"] = table
    with refused("nested deeper"):
        scenario().set({"control.gain": table})


def test_a_class_takes_arrays_with_units_and_bounds():
    class PanelsSpec(ForceSpec):
        kind = "panels"
        sides: Annotated[Any, Quantity("m", shape=(2, 2), above=0)]
        tilts: Annotated[Any, Quantity("rad", shape=(1, 2), absent=0.0)] = None

        def build(self, vehicle):
            raise NotImplementedError

    path = "environment.forces.own"
    table = {"kind": "panels", "sides": [["2 cm", 1], [3, "1 km"]]}
    spread = {f'dispersions."{path}.tilts"': {"kind": "normal", "sigma": "1 deg"}}
    own = scenario({"environment.truth": "cowell", path: table} | spread)
    assert own.get(f"{path}.sides") == ((0.02, 1), (3, 1000))
    assert own.get(f"{path}.tilts") == ((0, 0),)
    tilted = own.set({f"{path}.tilts[0][1]": "180 deg"})
    assert mcdisp.Scenario(tilted.to_toml()).get(f"{path}.tilts") == ((0, np.pi),)
    with refused("element [1][0] must be above 0, not -3"):
        own.set({f"{path}.sides[1][0]": -3})
    with refused("an angle must carry its unit"):
        own.set({f"{path}.tilts": [[0.0, 1.0]]})


@given(
    arrays.arrays(
        float,
        arrays.array_shapes(min_dims=0, max_dims=4, max_side=5) | st.just((2, 300)),
        elements=st.floats(-1e30, 1e30),
    ),
    st.sampled_from(["", "m", "rad"]),
)
def test_any_array_is_stored_bit_for_bit(array, unit):
    register_shape(array.shape, unit)
    value = Quantity(unit, shape=array.shape).written(array.tolist())
    changed = scenario({"control": {"kind": "any", "w": value}})
    for text in (changed.text, changed.to_toml()):
        found = np.asarray((again := mcdisp.Scenario(text, "s.toml")).get("control.w"))
        assert found.shape == array.shape
        assert found.tobytes() == array.tobytes()
        assert again.to_toml() == changed.to_toml()


def test_a_network_past_the_limits_of_a_file_is_stored_whole(tmp_path):
    table = register_network(512, 128)
    changes = {f"control.{key}": value for key, value in table.items()}
    changed = scenario().set({"control.gain": None} | changes)
    assert "# the law" in changed.text
    for text in (changed.text, changed.to_toml()):
        assert len(text) > 2**20
        (tmp_path / "net.toml").write_text(text)
        assert np.array_equal(mcdisp.load(tmp_path / "net.toml").get("control.w1"), table["w1"])


def test_the_schema_takes_each_form_and_no_other_shape():
    def accepts(value):
        tables = read_toml(scenario().text) | {"control": {"kind": "matrix", "gain": value}}
        return jsonschema.Draft7Validator(mcdisp.schema()).is_valid(tables)

    assert all(map(accepts, [GAIN.tolist(), "k.npz", {"file": "k.npz", "array": "K"}]))
    assert not any(map(accepts, [GAIN.T.tolist(), 1.0, {"array": "K"}]))


def test_software_takes_its_arrays_row_by_row(tmp_path):
    np.savez(tmp_path / "k.npz", K=np.asfortranarray(K), long=np.arange(300))
    values = {"a": 0.5, "K": "k.npz", "typed": [[1, 2], [3, 4]], "long": "k.npz"}
    table = {"outputs": ["acceleration"], "parameters": values}
    own = scenario({"control": None, "software": table}, folder=tmp_path)
    expected = [0.5, *range(-4, 14), 1, 2, 3, 4, *range(300)]
    for each in (own, mcdisp.Scenario(own.to_toml()), pickle.loads(pickle.dumps(own))):
        assert each.settings.software.parameter_rows({}, 2).tolist() == [expected] * 2
        assert each.to_toml() == own.to_toml()
