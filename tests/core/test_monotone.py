"""The check of monotonicity holds between its samples."""

import numpy as np
import pytest
import torch
from torch import nn

import rheoexport
from rheoexport import laws
from rheoexport.extrapolation import SHARP_TURN, turns, without_a_sharp_turn
from rheoexport.graph import activations, monotone
from rheoexport.graph.enclosure import enclose
from rheoexport.graph.expr import derivative, evaluate, select, variable
from rheoexport.graph.monotone import log_slope, prove_rising, solver_ranges
from rheoexport.graph.sampling import sample_points

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
S, COVER = variable("strain_rate"), variable("cover")
RANGES = {"strain_rate": (1e-3, 1e3), "cover": (0.0, 1.0)}


def check_of(law):
    return next(check for check in rheoexport.validate(law).checks if check.name == "monotone")


def random_expression(generator):
    """Of every operation, with arguments that make it a number."""
    nodes = [S.log(), COVER - 0.5]
    for _ in range(8):
        a, b = (nodes[k] for k in generator.integers(len(nodes), size=2))
        c, above = generator.normal(), 0.1 + b * b
        options = [a + c * b, a * b, a / above, a / (b - 0.3), above**c, above ** a.tanh(), a**3]
        options += [a.tanh().exp(), above.log(), above.sqrt(), (c * a).tanh(), select(a, c, b, a)]
        nodes.append(options[generator.integers(len(options))])
    return nodes[-1] + nodes[-2]


def test_the_bounds_hold_every_value_and_log_slope_is_the_derivative(seed):
    generator = np.random.default_rng(seed)
    for _ in range(150):
        root, low = random_expression(generator), generator.uniform(0.2, 2, (2, 30))
        high = low + 10 ** generator.uniform(-3, 0.5, low.shape)
        (found,) = enclose([root], list(RANGES), low, high, {}).roots
        inside = low + (high - low) * generator.uniform(-0.2, 1.2, (40, *low.shape)).clip(0, 1)
        points = dict(zip(RANGES, inside.transpose(1, 0, 2), strict=True))
        value, slope, own = evaluate([root, derivative(root, S.name), log_slope(root)], points)
        rounding = 1e-9 * (1 + np.abs(value))
        assert (found.low - rounding <= value).all() and (value <= found.high + rounding).all()
        usual = np.isfinite(own) & (np.abs(value) > 1e-6)
        expected = (points[S.name] * slope)[usual] / value[usual]
        assert own[usual] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_bounds_of_terms_that_cancel_tighten_with_the_square_of_the_box():
    root, sizes = (2 * COVER).tanh() - 2 * COVER.tanh() / (1 + COVER.tanh() ** 2), [[1e-2, 1e-3]]
    (found,) = enclose([root], ["cover"], np.full((1, 2), 0.4), 0.4 + np.array(sizes), {}).roots
    widths = found.high - found.low
    assert widths[0] / widths[1] == pytest.approx(100, rel=0.1)


class Dipped(nn.Module):
    """A power law of index 1/2, whose slope is less by `depth` within 1e-6 decades of a `place`."""

    def __init__(self, place, depth):
        super().__init__()
        self.hidden, self.last = nn.Linear(1, 1).double(), nn.Linear(2, 1, bias=False).double()
        self.hidden.weight.data[:], self.hidden.bias.data[:] = 1e6, -1e6 * place
        self.last.weight.data[:] = torch.tensor([0.5, -1e-6 * depth])

    def forward(self, x):
        return self.last(torch.cat([x, self.hidden(x).tanh()], dim=1))


@pytest.mark.parametrize(("depth", "rises"), [(0.49, True), (0.51, False), (5.0, False)])
def test_a_network_with_a_dip_between_the_samples_fails(depth, rises, seed):
    ranges = {"strain_rate": (1e-3, 1e3)}
    samples = [sample_points(x, 4000)["strain_rate"] for x in (ranges, solver_ranges(ranges))]
    logs = np.unique(np.log10(np.concatenate(samples)).clip(-2, 2))
    gap = np.random.default_rng(seed).choice(np.flatnonzero(np.diff(logs) > 1e-4))
    place = logs[gap : gap + 2].mean()
    meaning = {"inputs": ["log10(strain_rate)"], "output": "log10(stress)", "ranges": ranges}
    law = rheoexport.import_network(Dipped(place, depth), **meaning)
    assert law.tangent(np.concatenate(samples)).min() > 0
    check = check_of(law)
    assert check.passed == rises
    if rises:
        assert "by interval arithmetic" in check.detail
    else:
        assert float(check.detail.split("=")[1]) == pytest.approx(10**place, rel=1e-4)


def graph_of(stress):
    return {"stress": stress, "psi": stress / S, "tangent": derivative(stress, S.name)}


def test_a_dip_is_found_that_is_narrow_in_a_parameter_too(seed):
    x, cover = np.random.default_rng(seed).uniform([-5, 0.1], [5, 0.9])
    near = (-((1e3 * (COVER - cover)) ** 2)).exp()
    stress = (S.log() / 2 - 1e-3 * near * (1e3 * (S.log() - x)).tanh()).exp()
    fault = prove_rising(graph_of(stress), RANGES).fault
    assert [*np.log(fault[S.name]), *fault["cover"]] == pytest.approx([x, cover], abs=1e-3)


def test_a_law_with_kinks_is_bounded_on_both_sides_of_them():
    """On neither side of the kink is the slope below 0.02, but a mixture of the sides has −0.47."""
    x = S.log() - 3 * COVER
    stress = (0.02 * x + activations.larger(x, 0) - 0.51 * activations.larger(x, 0)).exp()
    found = prove_rising(graph_of(stress), RANGES)
    assert (found.fault, found.left) == (None, 0)


@pytest.mark.parametrize("step", [1e-5, -1e-5])
def test_a_stress_may_jump_up_and_not_down(step):
    stress = S.sqrt() * select(S, 2 + COVER, 1, 1 + step)
    found = prove_rising(graph_of(stress), RANGES)
    assert (found.fault is None) == (step > 0)
    if step < 0:
        assert found.fault[S.name] == pytest.approx(2 + found.fault["cover"], rel=1e-4)


@pytest.mark.parametrize("name", laws.NAMED)
def test_each_standard_law_is_shown_to_rise(name):
    assert "between them too" in check_of(rheoexport.load(name)).detail


def test_the_report_says_so_if_the_work_runs_out(monkeypatch):
    meaning = {"inputs": ["log10(strain_rate)"], "output": "log10(stress)"}
    law = rheoexport.import_network(Dipped(0.3, 0.49), **meaning, ranges={"strain_rate": (1, 10)})
    monkeypatch.setattr(monotone, "_WORK", 0)
    check = check_of(law)
    assert check.passed and "at samples only" in check.detail


def test_a_sharp_turn_below_the_data_is_straightened_and_a_gentle_one_is_kept():
    rates, ends = np.geomspace(1e-3, 1e2, 11), (1.0, 100.0)

    def curve(slope_below):
        return lambda s: np.where(s < 1, slope_below - 1, -0.7) * np.log(s)

    gentle, sharp = curve(1.0), curve(3.0)
    assert without_a_sharp_turn(gentle, rates, 1.0) == pytest.approx(gentle(rates))
    assert turns(sharp, ends)[0] > SHARP_TURN
    assert turns(lambda s: without_a_sharp_turn(sharp, s, 1.0), ends) == pytest.approx([0.75, 0])
    assert without_a_sharp_turn(sharp, rates, 1.0)[6:] == pytest.approx(sharp(rates[6:]))
