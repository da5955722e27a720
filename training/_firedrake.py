"""The one-dimensional problems in Firedrake, with gradients from its adjoint.

All cases share one mesh, one compiled form and one solver. The law is in the form as UFL, with
its weights in a `Constant`. The adjoint's control is a factor on ψ in each cell, from which
torch's autograd carries the gradient on to the weights, however many there are.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rheoexport.errors import ConvergenceError
from rheoexport.graph.expr import variable
from rheoexport.graph.to_ufl import to_ufl
from rheoexport.quantities import RATE
from rheoexport.training._batched import TINY, Grid, batched_solver
from rheoexport.training._model import Model
from rheoexport.training._taping import adjoint, fd, taping

_PARAMETERS = {
    "snes_linesearch_type": "cp",
    "snes_rtol": 0.0,
    "snes_atol": 0.0,
    "snes_stol": 1e-10,
    "snes_max_it": 25,
    "snes_divergence_tolerance": -1,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "petsc",
}


class FiredrakeSolver:
    """Lengths are in cells, and speeds in each case's own `speed`, so that cases weigh alike."""

    def __init__(self, grid: Grid, parameters: np.ndarray, speed: np.ndarray) -> None:
        self.grid, self._parameters, self._speed = grid, parameters, speed[:, None]
        self._fallback = batched_solver(grid)
        self._model: Model | None = None
        self.rates = np.empty(0)

        # Each case is a regular polygon of unit sides, with one missing unless it is periodic.
        corners = np.exp(2j * np.pi * np.arange(grid.nodes) / grid.nodes) / (
            2 * np.sin(np.pi / grid.nodes)
        )
        places = corners + grid.nodes * np.arange(grid.cases)[:, None]
        first = grid.nodes * np.arange(grid.cases)[:, None]
        cells = np.stack([first + np.arange(grid.cells), first + grid.right], axis=-1)
        points = np.column_stack([places.real.ravel(), places.imag.ravel()])
        plex = fd.mesh.plex_from_cell_list(1, cells.reshape(-1, 2), points, fd.COMM_SELF)
        mesh = fd.Mesh(plex, dim=2, comm=fd.COMM_SELF)
        self._P1, self._P0 = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)

        def numbering(space: Any, ours: np.ndarray) -> np.ndarray:
            vector = fd.VectorFunctionSpace(mesh, space.ufl_element())
            theirs = fd.Function(vector).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
            return np.asarray(KDTree(theirs).query(ours)[1])

        self._node = numbering(self._P1, points.reshape(grid.cases, -1, 2))
        self._cell = numbering(self._P0, points[cells].mean(axis=2))

    def _field(self, space: Any, values: np.ndarray) -> Any:
        field = fd.Function(space)
        field.dat.data[self._node if space is self._P1 else self._cell] = values
        return field

    def _build(self, model: Model, size: int) -> None:
        grid = self.grid
        self._model, self._weights = model, fd.Constant(np.zeros(size))
        self._u, self._factor = fd.Function(self._P1), fd.Function(self._P0)
        u, v, speed = self._u, fd.TestFunction(self._P1), self._field(self._P0, self._speed)
        inputs = {f"_{k}": self._weights[k] for k in range(size)}
        psi = model.psi_graph(np.array([variable(name) for name in inputs]))
        for name, values in zip(model.scales.parameters, self._parameters.T, strict=True):
            inputs[name] = self._field(self._P0, values[:, None])
        shear = speed / (2 * grid.h) * fd.grad(u)
        inputs[RATE] = fd.sqrt(fd.inner(shear, shear) + 1e-200)
        force = grid.problem.force(speed * u, [self._field(self._P1, x) for x in grid.drives])
        stress = self._field(
            self._P0, np.abs(self._fallback.stress).max(axis=1, keepdims=True) + TINY
        )
        work = fd.exp(self._factor) * to_ufl(psi, inputs) * fd.inner(shear, fd.grad(v))
        residual = (work - grid.h * force * v) / stress * fd.dx(degree=3)
        bed = fd.DirichletBC(self._P1, 0, ())
        bed.nodes = np.sort(self._node[:, 0]).astype(fd.utils.IntType)
        self._problem = fd.NonlinearVariationalProblem(
            residual, u, bcs=None if grid.problem.periodic else bed
        )
        self._solver: Any = None

    def solve(self, model: Model, weights: np.ndarray) -> np.ndarray:
        """Nodal velocities by case.

        Newton's method starts from the last solution. The first time, and where that fails, it
        starts from the batched solver's.
        """
        if model is not self._model or not self._attempt(weights):
            start = self._fallback.solve(model.curve(weights, self._parameters))
            if model is not self._model:
                self._build(model, len(weights))
            self._u.dat.data[self._node] = start / self._speed
            if not self._attempt(weights):
                raise ConvergenceError("Newton's method did not converge in Firedrake.")
        u = self._speed * self._u.dat.data_ro[self._node]
        self.rates = np.abs(self.grid.shear(u)) + TINY
        return np.asarray(u)

    def _attempt(self, weights: np.ndarray) -> bool:
        if self._solver is None:
            self._solver = fd.NonlinearVariationalSolver(
                self._problem, solver_parameters=_PARAMETERS
            )
        self._weights.assign(weights)
        for field in (self._u, self._factor):
            field.create_block_variable()
        try:
            with taping() as tape:
                self._solver.solve()
                self._reduced = adjoint.ReducedFunctional(
                    self._u, adjoint.Control(self._factor), tape=tape
                )
        except fd.ConvergenceError:
            self._solver = None  # once failed, it may report success without moving
            return False
        return True

    def adjoint(self, seed: np.ndarray) -> np.ndarray:
        """From a gradient by the nodal velocities to one by log ψ in each cell."""
        gradient = fd.Cofunction(self._P1.dual())
        gradient.dat.data[self._node] = seed * self._speed
        return np.array(self._reduced.derivative(adj_input=gradient).dat.data_ro[self._cell])
