"""Refuse velocities that run against what drives them, which no flow law can explain."""

import numpy as np
from scipy.special import stdtr

from rheoexport.errors import InputError
from rheoexport.training.data.cases import Cases
from rheoexport.training.data.holes import members
from rheoexport.training.data.records import VelocityData
from rheoexport.training.problems import OceanShear

_CHANCE = 1e-4  # how seldom noise alone may make one profile among others seem to run uphill
_BEYOND_DRIFT = 0.25  # of the ice's speed: its mean cannot leave the range of free drift by noise


def check_signs(data: VelocityData, cases: Cases) -> None:
    """Raise `InputError` for a case of the `data` that flows the wrong way."""
    if isinstance(data.problem, OceanShear):
        _check_drift(data, cases, data.problem.free_drift(cases.grid.drives))
    elif data.tilt_rate is None:
        _check_downhill(data, members(cases.of_row))


def _check_downhill(data: VelocityData, profiles: list[np.ndarray]) -> None:
    """Any law makes the speed along the slope grow with height, roughly as a parabola does."""
    expected = np.sign(data.forcing["slope"]) * (1 - (1 - data.relative_y) ** 2)
    against, clearly = [], []
    for rows in profiles:
        x, u, freedom = expected[rows], data.velocity[rows], len(rows) - 1
        if data.problem.sliding:
            x, u, freedom = x - x.mean(), u - u.mean(), freedom - 1
        if (product := x @ u) < 0:
            against.append(rows[0])
            scatter = np.sqrt(max((x @ x) * (u @ u) / product**2 - 1, 1e-12))
            if freedom > 0 and stdtr(freedom, -np.sqrt(freedom) / scatter) < _CHANCE:
                clearly.append(rows[0])
    for row in against if len(against) == len(profiles) else clearly:
        other = (
            "If instead depth and height are mixed up, give --column depth=HEADER or y=HEADER."
            if data.problem.sliding
            else "If they are relative to the surface, give --set sliding=true."
        )
        raise InputError(
            f"in the case with {data.label(row)}, the velocities have the opposite sign to the "
            "slope, so the ice would flow uphill. A positive slope drives positive velocities, "
            f"which grow with height: change the sign of the slope. {other}"
        )


def _check_drift(data: VelocityData, cases: Cases, drift: np.ndarray) -> None:
    """Stress only evens out the free `drift`, so the ice stays within its range."""
    for rows, own in zip(members(cases.of_row), drift, strict=True):
        u = data.velocity[rows]
        beyond = abs(u.mean() - np.clip(u.mean(), own.min(), own.max()))
        opposed = [name for name, x in data.forcing.items() if x[rows[0]] * u.mean() < 0]
        if opposed and beyond > _BEYOND_DRIFT * np.abs(u).max():
            raise InputError(
                f"in the case with {data.label(rows[0])}, the ice drifts at {u.mean():.3g} m/s, "
                f"against what drives it. Change the sign of {' or '.join(opposed)}, or of the "
                "velocities: all are measured along one axis."
            )
