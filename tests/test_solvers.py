"""The one-dimensional solvers: exact solutions, Taylor tests, and agreement with each other."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import rheoexport
from rheoexport import ConvergenceError
from rheoexport.training import OceanShear, Slab, synthesize
from rheoexport.training._batched import Grid, batched_solver
from rheoexport.training._convex import EPSILON, EXPONENT, SHARED, STRESS, Convex, Unit
from rheoexport.training._fitting import Fit, Fitter, Settings
from rheoexport.training._misfits import misfit_of
from rheoexport.training._mlp import Mlp
from rheoexport.training._model import Scales
from rheoexport.training._moves import power_laws
from rheoexport.training._optimise import Minimiser
from rheoexport.training._search import Search

DATA = {
    "slab": synthesize("glen-normalised", noise=0.05),
    "ocean": synthesize(
        "viscous-plastic",
        "ocean-shear",
        noise=0.05,
        cases={"wind_speed": [4.0], "ocean_speed": [0.05, 0.5]},
    ),
}
DATA["sliding"] = replace(DATA["slab"], problem=Slab(sliding=True))


def start(data, model):
    misfit = misfit_of(data)
    best = Search(misfit).race(power_laws(misfit, misfit.scales()))
    if model == "convex":
        grown = {
            Unit(1, STRESS): -3.0,
            Unit(1, EXPONENT): 0.8,
            Unit(1, EPSILON): 0.0,
            Unit(SHARED, EXPONENT, hinge=0): 0.02,
        }
        return best.model.adding(best.weights, grown, (0.1, 0.0))
    fit = Fitter(Settings(model="mlp"))._network(
        misfit, Fit(best.model, best.weights, 0.05), misfit
    )
    return fit.model, fit.weights


def value_and_gradient(misfit, model, weights):
    w = torch.tensor(weights, requires_grad=True)
    loss = misfit.chi_square(model, w)
    return loss.item(), torch.autograd.grad(loss, w)[0].numpy()


@pytest.mark.parametrize(
    ("problem", "model"),
    [("slab", "convex"), ("slab", "mlp"), ("ocean", "convex"), ("sliding", "convex")],
)
def test_taylor_order_and_agreement_of_the_two_solvers(problem, model):
    model, weights = start(DATA[problem], model)
    direction = np.random.default_rng(0).standard_normal(len(weights))
    gradients = []
    for solver in ("batched", "firedrake"):
        misfit = misfit_of(DATA[problem], solver)
        value_and_gradient(
            misfit, model, weights + 1e-3 * direction
        )  # so that Newton has work to do
        value, gradient = value_and_gradient(misfit, model, weights)
        steps = 4e-4 / 2 ** np.arange(3)
        remainders = [
            abs(
                value_and_gradient(misfit, model, weights + h * direction)[0]
                - value
                - h * gradient @ direction
            )
            for h in steps
        ]
        orders = -np.diff(np.log2(remainders))
        print(solver, orders)
        assert orders == pytest.approx(2, abs=0.05)
        gradients.append(gradient)
    difference = np.linalg.norm(gradients[1] - gradients[0]) / np.linalg.norm(gradients[0])
    print(difference)
    assert difference < 1e-6


@pytest.mark.parametrize("problem", DATA)
def test_the_jacobian_of_the_search_agrees_with_the_adjoint(problem):
    model, weights = start(DATA[problem], "convex")
    misfit = misfit_of(DATA[problem])
    gradient = 2 * misfit.residuals(model, weights) @ misfit.jacobian(model, weights)
    assert gradient == pytest.approx(
        value_and_gradient(misfit, model, weights)[1], rel=1e-6, abs=1e-9
    )


@pytest.mark.parametrize("solver", ["batched", "firedrake"])
def test_the_slab_converges_at_second_order(solver):
    from rheoexport.training._firedrake import FiredrakeSolver

    # τ = 1e5 Pa (s / 1e-9)^(1/3), so that A = 1e-24.
    model = Convex(
        Scales({"strain_rate": (1e-15, 1e-3)}, np.log(1e5)), (Unit(0, STRESS), Unit(0, EXPONENT))
    )
    weights, errors = np.array([0.0, 1 / 3 - 0.01**2 * 3 / 4]), []
    for cells in (10, 20, 40):
        grid = Grid(Slab(200, 900, cells=cells), {"slope": np.array([0.05])})
        y, none = grid.h * np.arange(cells + 1), np.empty((1, 0))
        exact = 2e-24 / 4 * (900 * 9.81 * np.sin(0.05)) ** 3 * (200**4 - (200 - y) ** 4)
        if solver == "batched":
            u = batched_solver(grid).solve(model.curve(weights, none))
        else:
            u = FiredrakeSolver(grid, none, exact[-1:]).solve(model, weights)
        errors.append(np.abs(u[0] - exact).max() / exact[-1])
    print(errors, -np.diff(np.log2(errors)))
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.02)


def test_ocean_shear_converges_to_a_manufactured_solution():
    def exact(x):
        return 0.2 * np.sin(2 * np.pi * x) ** 3

    def current(x):  # for ψ = 1e8: the one whose drag balances −ψ u″/2
        sine, k = np.sin(2 * np.pi * x), 2 * np.pi / 1e5
        force = -1e8 / 2 * 0.2 * k**2 * (6 * sine - 9 * sine**3) - 1.2e-3 * 20**2
        return exact(x) + np.sign(force) * np.sqrt(np.abs(force) / (1027 * 3e-3))

    errors = []
    for cells in (40, 80, 160):
        cases = {"ocean_speed": [1.0], "wind_speed": [20.0]}
        data = synthesize(
            lambda s: 1e8, OceanShear(current=current, cells=cells), cases=cases, points=20
        )
        errors.append(np.abs(data.velocity - exact(data.y / 1e5)).max())
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)


def test_a_law_that_cannot_bear_the_slab_says_so():
    with pytest.raises(ConvergenceError, match="cannot bear"):
        synthesize(lambda s: 1e-3 / np.hypot(s, 1.0))


def test_a_failed_solve_shortens_the_step():
    def objective(w):
        if w[0] > 0.3:
            raise ConvergenceError("no solution")
        return 1e3 * ((w[0] - 0.29) ** 2 + (w[1] - w[0]) ** 2)

    minimiser = Minimiser(objective, np.array([0.0, 0.0]), 1e-9)
    assert minimiser.run("lbfgs", 1000)
    assert np.isnan(minimiser.history).any()
    assert minimiser.weights == pytest.approx(0.29, abs=1e-5)


def test_the_network_is_that_of_the_paper():
    """Against torch's own layers: ψ = exp(ξ(λ)) (ELU(χ(log s, λ)) + 1), after scaling."""
    model = Mlp(Scales({"strain_rate": (np.e**-1, np.e), "a": (-1.0, 1.0)}, 0.0), 0.0, 1.0, 1.0)
    weights = torch.tensor(3 * model.initial(np.random.default_rng(4)))
    (a, b, c, d, e) = (
        lambda x, layer=layer: x @ layer[0] + layer[1] for layer in model._layers(weights)
    )
    x = torch.tensor(np.random.default_rng(2).uniform(-1, 1, (50, 2)), requires_grad=True)
    chi = torch.nn.functional.elu(c(b(a(x).tanh()).tanh())) + 1
    log_psi = e(d(x[:, 1:]).tanh()) + chi.log()
    ours, slope = model.evaluate(
        weights, np.exp(x.detach().numpy()[:, :1]), x.detach().numpy()[:, 1:]
    )
    assert chi.min() < 1 < chi.max()
    assert torch.allclose(ours, log_psi)
    assert torch.allclose(slope[:, 0], 1 + torch.autograd.grad(log_psi.sum(), x)[0][:, 0])


@pytest.mark.parametrize("name", ["glen", "viscous-plastic", "convex", "mlp"])
def test_firedrake_evaluates_the_ufl_as_onnxruntime_does(name, learned):
    import firedrake as fd

    from rheoexport.graph.sampling import sample_points

    law = learned.get(name) or rheoexport.load(name)
    space, points = (
        fd.FunctionSpace(fd.UnitIntervalMesh(100), "DG", 0),
        sample_points(law.ranges, 100),
    )
    fields = {key: fd.Function(space, val=x) for key, x in points.items()}
    outputs = [law.psi, law.viscosity, law.stress, law.tangent, law.potential]
    vector = fd.Function(fd.VectorFunctionSpace(space.mesh(), "DG", 0, dim=5))
    values = vector.interpolate(fd.as_vector([f(**fields) for f in outputs])).dat.data_ro
    error = np.abs(values.T / [f(**points) for f in outputs] - 1).max()
    print(error)
    assert error < 1e-10
