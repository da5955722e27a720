"""The one-dimensional problems in Firedrake, with gradients from its adjoint.

All cases share one mesh. On P1 elements the strain rate is constant in each cell, so the law
enters as an external operator, as in the paper: its stress and tangent are fields, which the
model fills in at each Newton step. The forms therefore compile once, whatever the model.
"""

from functools import partial

import numpy as np

from rheoexport.aliases import Field, Mesh, Space
from rheoexport.neighbours import tree_of
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.newton import Equations, State, balance
from rheoexport.training.problems.solver import Curve, ProfileSolver, Solution
from rheoexport.training.taping import adjoint, fd, get_assembler, taping

_ONE_DIRECT_SOLVE = {
    "snes_type": "ksponly",
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_zeropivot": 0.0,  # the cases' scales may differ by any factor
}


class FiredrakeSolver(ProfileSolver, Equations):
    """Every residual, Newton step, response and adjoint is assembled and solved by Firedrake."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        with adjoint.stop_annotating():
            self._build_forms(self._build_mesh())

    def __reduce__(self) -> tuple[type["FiredrakeSolver"], tuple[Grid]]:
        return FiredrakeSolver, (self._grid,)

    def _build_mesh(self) -> Mesh:
        """Each case is a regular polygon of unit sides, with one missing unless it is periodic."""
        grid, turn = self._grid, 2 * np.pi / self._grid.nodes
        first = grid.nodes * np.arange(grid.cases)[:, None]
        places = first + np.exp(1j * turn * np.arange(grid.nodes)) / (2 * np.sin(turn / 2))
        points = np.column_stack([places.real.ravel(), places.imag.ravel()])
        cells = np.stack([first + np.arange(grid.cells), first + grid.right], axis=-1)
        plex = fd.mesh.plex_from_cell_list(1, cells.reshape(-1, 2), points, fd.COMM_SELF)
        mesh = fd.Mesh(plex, dim=2, comm=fd.COMM_SELF)

        def numbering(space: Space, ours: np.ndarray) -> np.ndarray:
            theirs = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
            return np.asarray(tree_of(theirs).query(ours)[1])

        at_nodes, in_cells = (fd.VectorFunctionSpace(mesh, *e) for e in (("CG", 1), ("DG", 0)))
        self._node = numbering(at_nodes, points.reshape(grid.cases, -1, 2))
        self._cell = numbering(in_cells, points[cells].mean(axis=2))
        self._along = fd.Function(in_cells)
        self._along.dat.data[self._cell] = points[cells[..., 1]] - points[cells[..., 0]]
        return mesh

    def _build_forms(self, mesh: Mesh) -> None:
        grid, dx = self._grid, fd.dx(degree=3)
        P1, P0 = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)
        self._u, self._step, v = fd.Function(P1), fd.Function(P1), fd.TestFunction(P1)
        self._stress, self._tangent = fd.Function(P0), fd.Function(P0)
        drives = [fd.Function(P1) for _ in grid.drives]
        for field, values in zip(drives, grid.drives, strict=True):
            field.dat.data[self._node] = values
        h = fd.Function(P0)
        h.dat.data[self._cell] = grid.widths[:, None]
        bed = fd.DirichletBC(P1, 0, ())
        bed.nodes = np.sort(self._node[:, 0]).astype(fd.utils.IntType)
        bcs = None if grid.problem.periodic else [bed]

        def rise(w: Field) -> Field:
            return fd.dot(fd.grad(w), self._along)

        # The balance at u + step, with the law linearised about u.
        stress = self._stress + self._tangent * rise(self._step) / (2 * h)
        force = grid.problem.force(self._u + self._step, drives)
        residual = (stress * rise(v) - h * force * v) * dx
        problem = fd.NonlinearVariationalProblem(residual, self._step, bcs=bcs)
        self._solver = fd.NonlinearVariationalSolver(problem, solver_parameters=_ONE_DIRECT_SOLVE)
        self._assembler = get_assembler(residual, bcs=bcs)
        self._load = fd.Cofunction(P1.dual())
        self._by_stress = fd.assemble(fd.derivative(residual, self._stress)).petscmat

    def _set(self, u: np.ndarray, stress: np.ndarray) -> None:
        self._u.dat.data[self._node] = u
        self._stress.dat.data[self._cell] = stress
        self._step.dat.zero()

    def solve(self, curve: Curve, near: Solution | None = None) -> Solution:
        with adjoint.stop_annotating():
            state = balance(self, self._grid, curve, near)
        derivatives = partial(self._response, state), partial(self._adjoint, state)
        return Solution(state.velocity, state.rates, state.stress, *derivatives)

    def residual(self, u: np.ndarray, stress: np.ndarray) -> np.ndarray:
        self._set(u, stress)
        self._tangent.dat.zero()
        self._assembler.assemble(tensor=self._load)
        return np.asarray(self._load.dat.data_ro[self._node])

    def newton_step(self, state: State, tangent: np.ndarray) -> np.ndarray:
        self._set(state.velocity, state.stress)
        self._tangent.dat.data[self._cell] = tangent
        if not np.isfinite(state.stress + tangent).all():
            return np.full_like(state.velocity, np.nan)
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            return np.full_like(state.velocity, np.nan)
        return np.asarray(self._step.dat.data_ro[self._node])

    def _response(self, state: State, change: np.ndarray) -> np.ndarray:
        """One factorisation, with a right-hand side for each column."""
        with adjoint.stop_annotating():
            self.newton_step(state, state.tangent)
        extra, load = self._by_stress.createVecs()
        shift, result = load.duplicate(), np.empty((*self._node.shape, change.shape[-1]))
        for k in range(change.shape[-1]):
            extra.array[self._cell] = -state.stress * change[..., k]
            self._by_stress.mult(extra, load)
            if not self._grid.problem.periodic:
                load.array[self._node[:, 0]] = 0
            self._solver.snes.ksp.solve(load, shift)
            result[..., k] = shift.array_r[self._node]
        return result

    def _adjoint(self, state: State, seed: np.ndarray) -> np.ndarray:
        """Tape one more Newton step at the solution, with the stress in each cell as control."""
        for field in (self._u, self._step, self._stress, self._tangent):
            field.create_block_variable()
        with taping() as tape:
            self.newton_step(state, state.tangent)
            step = adjoint.ReducedFunctional(self._step, adjoint.Control(self._stress), tape=tape)
        gradient = fd.Cofunction(self._load.function_space())
        gradient.dat.data[self._node] = seed
        by_stress = step.derivative(adj_input=gradient).dat.data_ro[self._cell]
        return np.asarray(state.stress * by_stress)
