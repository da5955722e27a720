"""One run of a user's simulator, which can be replayed with other weights and differentiated."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import ufl

from rheoexport.adapters.common.sampling import gathered
from rheoexport.aliases import Field, FiredrakeObject, Json
from rheoexport.training.objectives.simulation.equation import Equation
from rheoexport.training.objectives.simulation.law_in_training import LawInTraining, Use
from rheoexport.training.objectives.simulation.solve_step import SolveStep
from rheoexport.training.objectives.simulation.steps import (
    BlockStep,
    Step,
    Variable,
    as_recorded,
)
from rheoexport.training.taping import adjoint, fd, taping


class _StepTape(adjoint.Tape):
    """A tape that notes each operation as a `Step`, at the moment when it is done."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Step] = []
        self._compiler_options: Json | None = None
        self._last_solve: dict[tuple[int, ...], SolveStep] = {}

    def add_block(self, block: FiredrakeObject) -> int:
        with adjoint.stop_annotating():
            self.steps.append(self._solve(block) if Equation.can_copy(block) else BlockStep(block))
        return int(super().add_block(block))

    def _solve(self, block: FiredrakeObject) -> Step:
        key = tuple(map(id, (block.lhs, block.rhs, block.func, *block.bcs)))
        earlier = self._last_solve.get(key)
        options = self._compiler_options or block.forward_kwargs.get("form_compiler_parameters")
        equation = earlier.equation if earlier else Equation(block, options)
        self._last_solve[key] = SolveStep(block, equation, earlier)
        return self._last_solve[key]

    @contextmanager
    def watching_solvers(self) -> Iterator[None]:
        """Note each solver's form compiler parameters, which Firedrake leaves off the tape."""
        solve = fd.NonlinearVariationalSolver.solve

        def watched(solver: FiredrakeObject, *args: object, **kwargs: object) -> object:
            problem = solver._problem  # noqa: SLF001 (Firedrake has no public way to it)
            self._compiler_options = problem.form_compiler_parameters
            try:
                return solve(solver, *args, **kwargs)
            finally:
                self._compiler_options = None

        fd.NonlinearVariationalSolver.solve = watched
        try:
            yield
        finally:
            fd.NonlinearVariationalSolver.solve = solve


class Recording:
    """What `run` did with `law` on the way to the field that it returned.

    `follows_law` says whether the tape leads from the law to that field at all.
    """

    def __init__(self, run: Callable[[LawInTraining], Field], law: LawInTraining) -> None:
        tape = _StepTape()
        with taping(tape), tape.watching_solvers():
            self._result = run(law).block_variable
        self._uses = {use.change.block_variable: use for use in law.uses.values()}
        self._weights = [field.block_variable for field in law.weight_fields.values()]
        self._active: set[Variable] = {*self._uses, *self._weights}
        steps = []
        for step in tape.steps:
            if self._active.intersection(step.inputs):
                self._active.update(step.outputs)
                steps.append(step)
        self.follows_law = self._result in self._active
        needed, self._steps = {self._result}, list[Step]()
        for step in reversed(steps):
            if needed.intersection(step.outputs):
                needed.update(step.inputs)
                self._steps.insert(0, step)
        self._active -= set(self._uses)  # they stay zero, and no gradient by them is wanted

    @property
    def result(self) -> Field:
        return self._result.saved_output

    def replay(self, weights: np.ndarray) -> None:
        """Do it all again with other weights."""
        for variable in self._weights:
            variable.saved_output.dat.data[:] = weights
        for step in self._steps:
            with as_recorded(step):
                step.recompute(self._active)

    def gradient(self, seed: Field) -> np.ndarray:
        """By the weights, from a gradient by the result: the adjoint."""
        for variable in self._active:
            variable.adj_value = None
        self._result.adj_value = seed
        for step in reversed(self._steps):
            with as_recorded(step):
                step.adjoint(self._active)
        fields = [x.adj_value for x in self._weights if x.adj_value is not None]
        sums = [x.dat.data_ro.reshape(-1, x.function_space().value_size).sum(0) for x in fields]
        return np.asarray(sum(x.comm.allreduce(part) for x, part in zip(fields, sums, strict=True)))

    def _uses_in(self, step: Step) -> dict[Variable, Use]:
        return {x: self._uses[x] for x in step.inputs if x in self._uses}

    def _inputs(self, step: Step, use: Use) -> np.ndarray:
        """The strain rate and the parameters, by this rank's nodes of `use.change` and column."""
        with as_recorded(step):
            fields, scratch = step.fields(self._active), fd.Function(use.change.function_space())
            columns = (ufl.replace(ufl.as_ufl(x), fields) for x in use.inputs.values())
            return np.column_stack([scratch.interpolate(x).dat.data_ro.copy() for x in columns])

    def law_inputs(self) -> np.ndarray:
        """The strain rate and the parameters, by column, wherever any step evaluates the law.

        The rows are sorted, so that a fit does not depend on how the ranks share the mesh.
        """
        rows = np.concatenate(
            [
                gathered(use.change.function_space().mesh(), self._inputs(step, use))
                for step in self._steps
                for use in self._uses_in(step).values()
            ]
        )
        return np.asarray(rows[np.lexsort(rows.T.astype(np.float32))])  # ties within rounding

    def response(self, changes: Callable[[np.ndarray], np.ndarray]) -> list[Field]:
        """How the result follows several changes of log ψ: the tangent linear model.

        `changes` takes rows like those of `law_inputs`, and gives one column per change.
        """
        last_use = {variable: step for step in self._steps for variable in step.inputs}
        tangents: dict[Variable, list[Field]] = {}
        for step in self._steps:
            given = {x: tangents[x] for x in step.inputs if x in tangents}
            for variable, use in self._uses_in(step).items():
                given[variable] = []
                for column in changes(self._inputs(step, use)).T:
                    given[variable].append(fd.Function(use.change.function_space()))
                    given[variable][-1].dat.data[:] = column
            if given:
                with as_recorded(step):
                    tangents |= step.tangents(self._active, given)
            tangents = {x: found for x, found in tangents.items() if last_use.get(x) is not step}
        return tangents[self._result]
