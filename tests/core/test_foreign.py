"""Users' own networks become ordinary laws."""

import numpy as np
import onnx
import pytest
import torch
from onnx import helper
from torch import nn

import rheoexport
from rheoexport import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
MEANING = {
    "inputs": ["log10(shear_rate) [1/s]", "temperature [degC]"],
    "output": "log(viscosity) [mPa s]",
    "ranges": {"shear_rate": (0.01, 100), "temperature": (10, 40)},
}


class Network(nn.Module):
    def __init__(self, activation=nn.Tanh):
        super().__init__()
        torch.manual_seed(0)
        self.layers = nn.Sequential(
            nn.Linear(2, 8), activation(), nn.Linear(8, 8), activation(), nn.Linear(8, 1)
        )

    def forward(self, x):
        scaled = (x - torch.tensor([0.0, 25.0])) / torch.tensor([2.0, 15.0])
        return (self.layers(scaled) - x[:, :1]).squeeze(-1) + 5


class Sine(nn.Module):
    def forward(self, x):
        return x.sin()


@pytest.mark.parametrize(
    "activation",
    [nn.Tanh, nn.Sigmoid, nn.Softplus, nn.SiLU, nn.ELU, nn.ReLU, nn.GELU, nn.Mish, nn.Softsign],
)
def test_a_module_keeps_its_values_through_units_and_factors_of_two(activation):
    network = Network(activation)
    law = rheoexport.import_network(network, **MEANING)
    viscosity = 1e-3 * network(torch.tensor([[1.0, 20.0]])).exp().item()  # at 10 1/s and 20 °C
    assert law.viscosity(5.0, temperature=293.15) == pytest.approx(viscosity, rel=1e-5)
    assert law.stress(5.0, temperature=293.15) == pytest.approx(10 * viscosity, rel=1e-5)
    assert law.ranges["strain_rate"] == pytest.approx((0.005, 50))
    assert law.metadata["potential_error"] < (1e-2 if activation is nn.ReLU else 1e-3)
    assert rheoexport.validate(law).passed


@pytest.mark.parametrize(
    ("rows", "dtype"), [(1, torch.float32), (3, torch.float64), (None, torch.float32)]
)
def test_a_file_from_torch_onnx_export(cli, rows, dtype):
    network = Network(nn.Softplus).to(dtype)
    dynamic = {} if rows else {"input_names": ["x"], "dynamic_axes": {"x": {0: "N"}}}
    torch.onnx.export(
        network, (torch.ones(rows or 2, 2, dtype=dtype),), "net.onnx", dynamo=False, **dynamic
    )
    flags = [
        "--input",
        MEANING["inputs"][0],
        "--input",
        MEANING["inputs"][1],
        "--gives",
        "log10(stress) [kPa]",
    ]
    status, text = cli(
        "import",
        "net.onnx",
        "-o",
        "law.onnx",
        *flags,
        "--range",
        "shear_rate=0.01:100",
        "--range",
        "temperature=10:40",
    )
    # Read as a stress, this network falls with the rate. That must be said, and not passed off.
    assert status == 1
    assert "'monotone'" in text
    stress = 1e3 * 10 ** network(torch.tensor([[1.0, 20.0]], dtype=dtype)).item()
    assert rheoexport.load("law.failed.onnx").stress(5.0, temperature=293.15) == pytest.approx(
        stress, rel=1e-5
    )


def test_what_cannot_be_imported_is_named():
    with pytest.raises(InputError, match="unsupported operator 'Sin'"):
        rheoexport.import_network(Network(Sine), **MEANING)
    with pytest.raises(InputError, match="--range temperature"):
        rheoexport.import_network(Network(), **MEANING | {"ranges": {"shear_rate": (1, 2)}})
    with pytest.raises(InputError, match="both the rate and the output"):
        rheoexport.import_network(Network(), **MEANING | {"output": "log(viscosity)"})


def test_a_network_without_parameters():
    layer = nn.Linear(1, 1).double()
    layer.weight.data[:], layer.bias.data[:] = 0.25, 1.0
    law = rheoexport.import_network(
        layer, inputs=["log(strain_rate)"], output="log(stress)", ranges={"strain_rate": (1e-3, 1)}
    )
    assert law.dimensionless
    assert law.stress(0.0625) == pytest.approx(np.e / 2, rel=1e-12)


THINNING = {"inputs": ["log10(shear_rate) [1/s]"], "ranges": {"shear_rate": (0.01, 100)}}


def test_a_scikit_learn_pipeline(tmp_path):
    nodes = [
        helper.make_node("Scaler", ["x"], ["z"], domain="ai.onnx.ml", offset=[1.0], scale=[0.5]),
        helper.make_node(
            "LinearRegressor",
            ["z"],
            ["y"],
            domain="ai.onnx.ml",
            coefficients=[-1.0],
            intercepts=[2.0],
        ),
    ]
    x, y = (helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, [None, 1]) for n in "xy")
    sets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    graph, path = helper.make_graph(nodes, "pipeline", [x], [y]), tmp_path / "pipeline.onnx"
    onnx.save(helper.make_model(graph, opset_imports=sets, ir_version=8), path)
    law = rheoexport.import_network(path, output="log10(viscosity) [Pa s]", **THINNING)
    assert law.viscosity(0.05) == pytest.approx(1000)


@pytest.mark.parametrize("shift", [6.0, 11.0])
def test_the_tail_of_a_sigmoid_is_no_disagreement(tmp_path, shift):
    class Tail(nn.Module):
        def forward(self, x):
            return 400 * torch.sigmoid(-x - shift)

    torch.onnx.export(Tail(), (torch.ones(1, 1),), tmp_path / "tail.onnx", dynamo=False)
    law = rheoexport.import_network(tmp_path / "tail.onnx", output="viscosity [Pa s]", **THINNING)
    assert law.viscosity(0.5) == pytest.approx(400 / (1 + np.exp(shift)))
