"""An import is the user's own function, or it is refused."""

import os
import threading
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from torch import nn
from torch.nn import functional

import rheoexport
from rheoexport import InputError

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
]
MEANING = {
    "inputs": ["log10(shear_rate) [1/s]", "temperature [degC]"],
    "output": "log10(viscosity) [Pa s]",
    "ranges": {"shear_rate": (0.01, 100), "temperature": (10, 40)},
}


class Formula(nn.Module):
    """A power-law fluid, plus any function of the table of inputs."""

    def __init__(self, extra):
        super().__init__()
        self.slope, self.extra = nn.Parameter(torch.tensor(-0.5)), extra

    def forward(self, x):
        return self.slope * x[:, 0] + self.extra(x)


def layers(width=4, wrap=lambda layer: layer):
    """Weights that are small enough for stress to rise, whatever is drawn."""
    first, last = nn.Linear(2, width), nn.Linear(width, 1)
    nn.init.uniform_(first.weight, -0.05, 0.05)
    return nn.Sequential(wrap(first), nn.Tanh(), last)


class Chunked(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = layers()

    def forward(self, x):
        rate, temperature = x.chunk(2, dim=1)
        return self.layers(torch.cat([rate, temperature / 10], 1)) - 0.3 * rate


class Unbound(Chunked):
    def forward(self, x):
        rate, temperature = x.unbind(-1)
        return self.layers(torch.stack([rate, temperature / 10], -1)).squeeze(-1) - 0.3 * rate


class TwoArguments(Chunked):
    def forward(self, rate, temperature):
        return self.layers(torch.cat([rate, temperature / 10], 1))


def assert_same(law, module):
    table = torch.tensor([[-1.7, 12.0], [0.0, 22.0], [0.6, 31.0], [1.9, 39.0]])
    rate, celsius = table.double().numpy().T
    viscosity = law.viscosity(10**rate / 2, temperature=celsius + 273.15)
    assert np.log10(viscosity) == pytest.approx(module(table).detach().numpy().ravel(), abs=1e-5)


ANOTHER = "another function"
BATCH = "other rows of the batch"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: 0.1 * x[:, 0] if x[0, 1] > 30 else 0 * x[:, 0], BATCH),
        (lambda x: torch.stack([t / 100 if t > 39.5 else 0 * t for t in x[:, 1]]), ANOTHER),
        (lambda x: 0.01 * x.data[:, 1], ANOTHER),
        (lambda x: torch.from_numpy(np.tanh(x.detach().numpy()[:, 1] / 40)), ANOTHER),
        (lambda x: 0.1 * functional.softplus(x[:, 0], beta=2, threshold=1), ANOTHER),
        (lambda x: 0.01 * (x[:, 1] - x[:, 1].mean()), BATCH),
        (lambda x: 1e-3 * x[:, 1].sum() / x.shape[0], BATCH),
        (lambda x: 0.01 * x[0, 1], BATCH),
        (lambda x: 0.01 * x[:, 1].int(), "casts its data to integers"),
        (lambda x: 0.01 * x[:, 1].half(), "casts to FLOAT16"),
    ],
    ids=["branch", "rare", "data", "numpy", "softplus", "mean", "sum", "first", "int", "half"],
)
def test_a_module_that_an_export_would_change_is_refused(extra, message):
    with pytest.raises(InputError, match=f"Formula: .*{message}"):
        rheoexport.import_network(Formula(extra), **MEANING)


def test_a_difference_counts_where_the_output_is_small():
    class Thinning(nn.Module):
        def forward(self, x):  # eight decades of viscosity, and 0.1 % lost at the lowest
            lost = torch.tensor(np.where(x.numpy()[:, 0] > 7.5, 1.001, 1.0))
            return torch.exp(-2.0 * x[:, 0]) * lost

    with pytest.raises(InputError, match=ANOTHER):
        rheoexport.import_network(
            Thinning(),
            inputs=["log10(strain_rate)"],
            output="psi",
            ranges={"strain_rate": (0.1, 1e8)},
        )


def test_rounding_in_float32_is_no_difference():
    module = Formula(lambda x: torch.sqrt(x[:, 1] + 1e6) - 1e3)  # to about 1e-4
    law = rheoexport.import_network(module, **MEANING)
    exact = 10 ** (np.sqrt(20 + 1e6) - 1e3)
    assert law.viscosity(0.5, temperature=293.15) == pytest.approx(exact, rel=1e-9)


def test_a_branch_that_goes_one_way_over_the_ranges_is_followed_with_a_warning():
    module = Formula(lambda x: -0.01 * x[:, 1] if (x[:, 1] > 5).all() else 0 * x[:, 1])
    with pytest.warns(UserWarning, match="agrees with it at 4096 points, but .* branch"):
        assert_same(rheoexport.import_network(module, **MEANING), module)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: layers(wrap=nn.utils.weight_norm),
        lambda: layers(wrap=nn.utils.parametrizations.weight_norm),
        lambda: layers(wrap=lambda layer: nn.Sequential(layer, nn.BatchNorm1d(4))).eval(),
        lambda: torch.jit.script(layers()),
        lambda: torch.jit.script(Unbound()),
        lambda: torch.jit.trace(Chunked(), torch.ones(3, 2)),
        lambda: torch.jit.freeze(torch.jit.script(Chunked().eval())),
        Chunked,
        Unbound,
        lambda: Formula(lambda x: -0.01 * x.split([1, 1], dim=1)[1][:, 0]),
        lambda: Formula(lambda x: 0.01 * x.mean(dim=1)),
        lambda: Formula(lambda x: 0.2 * (-x[:, 1]).bool()),
        lambda: Formula(lambda x: 0.01 * (x[:, 1] > 25).int() * (x[:, 1] - 25)),
        lambda: Formula(lambda x: 0.01 * torch.stack([x[:, 1].squeeze()] * 2, dim=1).sum(1)),
    ],
    ids=[
        "weight_norm",
        "parametrised",
        "batch_norm",
        "script",
        "script_unbind",
        "trace",
        "frozen",
        "chunk",
        "unbind",
        "split",
        "row_mean",
        "bool",
        "flag",
        "squeeze",
    ],
)
def test_these_modules_keep_their_values(make):
    module = make()
    assert_same(rheoexport.import_network(module, **MEANING), module)


@pytest.mark.parametrize("compiled", [lambda module: module, torch.jit.script])
def test_one_argument_for_each_input(compiled):
    module = compiled(TwoArguments())
    assert_same(rheoexport.import_network(module, **MEANING), lambda x: module(*x.chunk(2, 1)))


def test_the_module_is_read_in_evaluation_mode_and_left_as_it_was():
    module = layers(wrap=lambda layer: nn.Sequential(layer, nn.Dropout(0.5)))
    module[1].eval()
    module.lock = threading.Lock()  # which cannot be copied
    modes = [part.training for part in module.modules()]
    law = rheoexport.import_network(module, **MEANING)
    assert [part.training for part in module.modules()] == modes
    assert_same(law, module.eval())


@pytest.mark.parametrize("axes", [None, {"x": {0: "N"}}], ids=["fixed", "any"])
def test_a_file_that_mixes_its_rows_is_refused(axes, tmp_path):
    module, path = Formula(lambda x: 0.01 * (x[:, 1] - x[:, 1].mean())), tmp_path / "net.onnx"
    options = {"input_names": ["x"], "dynamic_axes": axes, "dynamo": False}
    torch.onnx.export(module, (torch.ones(3, 2),), path, **options)
    with pytest.raises(InputError, match=f"net.onnx: .*{BATCH}"):
        rheoexport.import_network(path, **MEANING)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="OrderedDict: it is no network"):
        rheoexport.import_network(layers().state_dict(), **MEANING)
    with pytest.raises(InputError, match=r"Call \.float\(\)"):
        rheoexport.import_network(layers().half(), **MEANING)
    with pytest.raises(InputError, match="not positive and finite"):
        rheoexport.import_network(Formula(lambda x: 0), **MEANING | {"output": "stress [Pa]"})
    with pytest.raises(InputError, match="not a unit of viscosity"):
        rheoexport.import_network(layers(), **MEANING | {"output": "viscosity [Pa]"})
    with pytest.warns(UserWarning, match="range of 'pressure' has no effect"):
        ranges = MEANING["ranges"] | {"pressure": (0, 1)}
        rheoexport.import_network(layers(), **MEANING | {"ranges": ranges})


class Everything(nn.Module):
    def __init__(self):
        super().__init__()
        self.chunked, self.unbound = Chunked(), Unbound()
        self.wide = layers(300, nn.utils.parametrizations.weight_norm)

    def forward(self, x):
        return (self.chunked(x)[:, 0] + self.unbound(x) + 0.1 * self.wide(x / 10)[:, 0]) / 2


@pytest.fixture(scope="module")
def default_export(tmp_path_factory):
    if torch.__version__ < "2.9":
        pytest.skip("this exporter is the default only from torch 2.9")
    module, folder = Everything().eval(), tmp_path_factory.mktemp("export")
    torch.onnx.export(module, (torch.ones(2, 2),), folder / "net.onnx", dynamo=True, verbose=False)
    return module, {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def network(default_export, tmp_path):
    """A fresh copy of ``net.onnx`` and ``net.onnx.data``, in a folder of their own."""
    (tmp_path / "folder").mkdir()
    for name, content in default_export[1].items():
        (tmp_path / "folder" / name).write_bytes(content)
    return tmp_path / "folder" / "net.onnx"


def test_the_default_export_with_its_data_file_gives_a_law_in_one_file(
    default_export, network, cli
):
    flags = ["--input", MEANING["inputs"][0], "--input", MEANING["inputs"][1]]
    flags += ["--gives", MEANING["output"]]
    flags += ["--range", "shear_rate=0.01:100", "--range", "temperature=10:40"]
    data = Path(f"{network}.data")
    assert data.stat().st_size > 0
    status, text = cli("import", network, "-o", data, *flags)
    assert (status, "would be lost" in text) == (2, True)
    assert cli("import", network, "-o", "law.onnx", *flags) == (0, "Wrote law.onnx\n")
    data.unlink()
    assert_same(rheoexport.load("law.onnx"), default_export[0])


def point(network, **place):
    model = onnx.load(network, load_external_data=False)
    for entry in (entry for tensor in model.graph.initializer for entry in tensor.external_data):
        entry.value = place.get(entry.key, entry.value)
    network.write_bytes(model.SerializeToString())


@pytest.mark.parametrize("location", ["other.data", "../net.onnx.data", "{}/net.onnx.data"])
def test_data_is_read_from_no_other_file(network, tmp_path, location):
    location = location.format(tmp_path)
    (network.parent / location).write_bytes(Path(f"{network}.data").read_bytes())
    point(network, location=location)
    with pytest.raises(InputError, match=r"only net\.onnx\.data beside it is read"):
        rheoexport.import_network(network, **MEANING)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data, away: data.symlink_to(data.rename(away)), "link out of its folder"),
        (lambda data, away: data.unlink(), "Put that file beside it"),
        (lambda data, away: (data.unlink(), os.mkfifo(data)), "Put that file beside it"),
        (lambda data, away: data.write_bytes(data.read_bytes()[:100]), "truncated"),
        (lambda data, away: point(data.with_suffix(""), offset="-4"), "truncated"),
        (lambda data, away: point(data.with_suffix(""), length="all"), "damaged"),
        (lambda data, away: point(data.with_suffix(""), length="4"), "damaged"),
    ],
)
def test_a_data_file_that_cannot_be_used_is_named(network, tmp_path, damage, message):
    damage(Path(f"{network}.data"), tmp_path / "away.data")
    with pytest.raises(InputError, match=message):
        rheoexport.import_network(network, **MEANING)
