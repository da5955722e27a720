"""Files from strangers are refused clearly, or are the same law."""

import json

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import rheoexport
from rheoexport import InputError
from rheoexport.files import atomic

LAW = rheoexport.load("glen")


@pytest.fixture
def path(tmp_path):
    LAW.save(tmp_path / "law.onnx")
    return tmp_path / "law.onnx"


def describe(change):
    def edit(model):
        record = json.loads(model.metadata_props[0].value)
        change(record)
        model.metadata_props[0].value = json.dumps(record)

    return edit


def weight(value):
    def edit(model):
        tensor = model.graph.initializer[0]
        tensor.CopyFrom(numpy_helper.from_array(np.array(value), tensor.name))

    return edit


def external(model):
    model.graph.initializer[0].data_location = onnx.TensorProto.EXTERNAL
    model.graph.initializer[0].external_data.add(key="location", value="weights.bin")


def with_nodes(*nodes):
    def edit(model):
        model.graph.initializer.append(numpy_helper.from_array(np.array([10**6, 10**6]), "huge"))
        model.graph.initializer.append(numpy_helper.from_array(np.array([1]), "axis"))
        model.graph.node.extend(
            helper.make_node(op, inputs, [output]) for op, inputs, output in nodes
        )

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            describe(lambda r: r.update(format_version=3, novel=1)),
            "newer format version 3.*Upgrade",
        ),
        (describe(lambda r: r["units"].update(temperature="degC")), "altered"),
        (describe(lambda r: r["ranges"].update(temperature=[0, 1e3])), "altered"),
        (describe(lambda r: r.update(parameters=["x; exit(1)"])), "cannot name a parameter"),
        (describe(lambda r: r.update(members=10**9)), "members"),
        (describe(lambda r: r.update(provenance={"x": "x" * 5_000_000})), "limit"),
        (lambda model: model.ClearField("metadata_props"), "rheoexport import"),
        (weight(1.234), "altered"),
        (weight(np.nan), "non-finite weight"),
        (weight(np.inf), "non-finite weight"),
        (external, "external data"),
        (lambda model: model.graph.initializer[0].dims.extend([10**9, 10**9]), "limit"),
        (with_nodes(("Loop", [], "x")), "unsupported operator 'Loop'"),
        (with_nodes(("Expand", ["strain_rate", "huge"], "x")), "limit"),
        (
            with_nodes(("Unsqueeze", ["psi", "axis"], "x"), ("Mul", ["x", "psi"], "y")),
            "one value per row",
        ),
    ],
)
def test_each_kind_of_damage_is_named(path, edit, message):
    model = onnx.load(path)
    edit(model)
    path.write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match=f"law.onnx: .*{message}"):
        rheoexport.load(path)


def test_random_damage_never_crashes_or_changes_the_law(path):
    data, generator = path.read_bytes(), np.random.default_rng(0)
    for trial in range(600):
        damaged, place = bytearray(data), generator.integers(len(data))
        if trial % 4:
            damaged[place] ^= 1 << int(generator.integers(8))
        else:
            del damaged[place:]
        path.write_bytes(damaged)
        try:
            law = rheoexport.load(path)
        except InputError:
            continue
        assert trial % 4, "a truncated file was accepted"
        assert law.metadata == LAW.metadata
        assert law.stress(1e-9, temperature=260) == LAW.stress(1e-9, temperature=260)


def test_an_oversized_file_is_not_read(path):
    with path.open("r+b") as file:
        file.truncate(200 * 2**20)
    with pytest.raises(InputError, match="limit of 128 MB"):
        rheoexport.load(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path):
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError), atomic(path) as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
