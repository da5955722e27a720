"""Data from a known law, with the noise models of de Diego and Stadler."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.kinds import FLOW, require
from rheoexport.law import Law
from rheoexport.loading import load
from rheoexport.training.data.cases import Cases
from rheoexport.training.data.records import Data, StressData, VelocityData
from rheoexport.training.problems import PROBLEMS, Problem
from rheoexport.training.problems.batched import batched_solver
from rheoexport.training.problems.grid import Grid
from rheoexport.training.problems.solver import Curve

Psi = Callable[..., ArrayLike]
"""ψ(strain_rate, **parameters), on arrays."""
_SLOPE_STEP = 1e-6  # in log s: the slope only guides Newton's method, so a difference will do

_PAPER_CASES = {
    "slope": (0.01, 0.025, 0.05, 0.075, 0.1),
    "ocean_speed": (0.05, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0),
    "temperature": (273.0, 263.0, 253.0),
    "concentration": (0.8, 0.85, 0.9, 0.95),
}


def synthesize(
    law: Law | PathLike | Psi,
    problem: Problem | str = "slab",
    *,
    kind: str = "velocity",
    cases: Mapping[str, Sequence[float]] | None = None,
    points: int = 10,
    noise: float = 0.0,
    seed: int = 0,
) -> Data:
    """Solve `problem` with `law`, and sample ``"velocity"`` or ``"stress"`` at even spacing.

    Args:
        law: a law, its file or name, or a function ``psi(strain_rate, **parameters)``.
        problem: a `Slab` or an `OceanShear`, or ``"slab"`` or ``"ocean-shear"`` for the paper's.
        kind: ``"velocity"`` or ``"stress"``.
        cases: values of the forcing (radians, m/s) and of the parameters (the law's units). Every
            combination is solved. What is left out takes the paper's values.
        points: rows per case.
        noise: a Gaussian's standard deviation, relative to each stress or each case's top speed.
        seed: the seed of the random noise.
    """
    if kind not in ("stress", "velocity") or not 0 <= noise < np.inf or points < 1:
        raise InputError("kind is 'stress' or 'velocity', noise at least 0 and points at least 1.")
    if isinstance(problem, str):
        if problem not in PROBLEMS:
            raise InputError(f"the problem is {' or '.join(PROBLEMS)}, not {problem!r}.")
        problem = PROBLEMS[problem]()
    source = law if callable(law) else load(law)
    levels = _levels(source, problem, dict(cases or {}))
    table = dict(zip(levels, np.array(list(itertools.product(*levels.values()))).T, strict=True))
    forcing = {name: table.pop(name) for name in problem.forcing}
    grid = Grid(problem, forcing)
    _check_law(source, problem, table)
    _check_ranges(source, table)
    flow = batched_solver(grid).solve(_curve(source, problem, table))
    u = flow.velocity

    case = np.repeat(np.arange(grid.cases), points)
    y = np.tile((np.arange(points) + 0.5) / points * problem.length, grid.cases)
    errors = noise * np.random.default_rng(seed).standard_normal(len(y))
    units = (source.units if isinstance(source, Law) else {}) | {"stress": problem.stress_unit}
    if kind == "velocity":
        velocity = grid.sampling(case, y) @ u.ravel() + errors * np.abs(u).max(axis=1)[case]
        return VelocityData(
            problem,
            y,
            velocity,
            {name: x[case] for name, x in forcing.items()},
            parameters={name: x[case] for name, x in table.items()},
            units=units,
        )
    cell = grid.cell_of(case, y)
    stress = np.abs(flow.stress[case, cell]) * (1 + errors)
    kept = stress > 0
    return StressData(
        flow.rates[case, cell][kept],
        stress[kept],
        problem.thickness if problem.periodic else None,
        parameters={name: x[case][kept] for name, x in table.items()},
        units=units,
        notes=() if kept.all() else (f"Noise made {(~kept).sum()} stresses negative; left out.",),
    )


def predict(law: Law | PathLike | Psi, data: VelocityData) -> np.ndarray:
    """The velocity that `law` gives at each row of `data`, in m/s unless they are dimensionless.

    Where the bed slides, each case includes the basal speed that fits its rows best. For tilt
    rates it is the tilt rate, in 1/s and with the sign that each hole's rows have.

    Args:
        law: a law, its file or name, or a function ``psi(strain_rate, **parameters)``.
        data: the problem, and the place and forcing of each row.
    """
    cases, source = Cases(data), law if callable(law) else load(law)

    def named(parameters: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(data.parameters, parameters.T, strict=True))

    _check_law(source, data.problem, data.parameters)
    curve = cases.curve(lambda parameters: _curve(source, data.problem, named(parameters)))
    flow = batched_solver(cases.grid).solve(curve)
    _check_ranges(source, named(cases.seen(flow.rates, noise=1.0)[1]))  # where the ice deforms
    velocity = np.asarray(cases.sampling @ flow.velocity.ravel())
    if data.problem.sliding:
        weights = np.ones(len(data)) if data.uncertainty is None else data.uncertainty**-2.0
        velocity += cases.means((data.velocity - velocity)[:, None], weights)[:, 0]
    return velocity


def _levels(
    source: Law | Psi, problem: Problem, given: Mapping[str, ArrayLike]
) -> dict[str, np.ndarray]:
    levels: dict[str, ArrayLike] = {
        name: _PAPER_CASES.get(name, (0.0,)) for name in problem.forcing
    }
    if isinstance(source, Law):
        for name in source.parameters:
            low, high = source.ranges[name]
            usual = _PAPER_CASES.get(name, (np.inf,))
            within = low <= min(usual) and max(usual) <= high
            levels[name] = usual if within else np.unique(np.linspace(low, high, 3))
        if unknown := set(given) - set(levels):
            raise InputError(f"{unknown.pop()!r} is none of {', '.join(levels)}.")
    values = {name: np.ravel(x).astype(float) for name, x in {**levels, **given}.items()}
    if not all(x.size and np.isfinite(x).all() for x in values.values()):
        raise InputError("each forcing and parameter needs one or more finite values.")
    if not values[problem.forcing[0]].all():
        raise InputError(f"{problem.forcing[0]} = 0 makes no shear. Leave that case out.")
    return values


def _check_law(source: Law | Psi, problem: Problem, parameters: Mapping[str, np.ndarray]) -> None:
    if isinstance(source, Law):
        require(FLOW, source.kind, source.name, f"the problem {problem.name}")
    if not isinstance(source, Law):
        return
    if source.units["stress"] != problem.stress_unit:
        raise InputError(
            f"the law {source.name!r} has stress in [{source.units['stress']}] and this "
            f"{problem.name} in [{problem.stress_unit}]. Sea-ice laws go with ocean-shear; a "
            "slab is in SI once it has a thickness and a density."
        )
    if missing := set(source.parameters) - set(parameters):
        raise InputError(f"the law {source.name!r} needs {missing.pop()}, which the data lack.")


def _check_ranges(source: Law | Psi, parameters: Mapping[str, np.ndarray]) -> None:
    if isinstance(source, Law):
        for name in source.parameters:
            source.check_range(name, parameters[name])


def _curve(source: Law | Psi, problem: Problem, parameters: Mapping[str, np.ndarray]) -> Curve:
    columns = {name: x[:, None] for name, x in parameters.items()}
    factor = 1.0
    if isinstance(source, Law):
        factor = problem.thickness / (source.thickness or problem.thickness)

    def log_psi(s: np.ndarray) -> np.ndarray:
        if isinstance(source, Law):
            inputs = {name: columns[name] for name in source.parameters}
            return np.log(factor * source.file.run("psi", {"strain_rate": s} | inputs))
        return np.log(np.broadcast_to(source(s, **columns), s.shape))

    def curve(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = log_psi(s)
        return value, 1 + (log_psi(s * np.exp(_SLOPE_STEP)) - value) / _SLOPE_STEP

    return curve
