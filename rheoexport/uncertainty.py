"""How far a learned law's stress may be from the truth, and other laws that the data allow.

Each form's log ψ is linearised in its weights. A law is drawn by choosing a form, drawing from
that linearisation, and fitting the form's weights to the result. Drawing the weights themselves
would leave the curved valley along which several of them can make up for each other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.format.file import LawFile
from rheoexport.format.forms import Form, weight_names
from rheoexport.graph.expr import Expr, evaluate, substitute
from rheoexport.graph.potential import complete, quadrature_error
from rheoexport.graph.sampling import Points, sample_points
from rheoexport.graph.scaling import rescale
from rheoexport.quantities import OUTPUTS, RATE, Ranges

NORMAL_95 = 1.96
"""Standard deviations that hold 95 % of a normal distribution."""
_STEP = 1e-5  # of a standard deviation: small against the law's curvature, large against rounding
_CHUNK = 4096  # points at a time, each of which is evaluated in every direction
_DRAW_POINTS = 300  # several for each direction
_DRAW_EVALUATIONS = 30  # a drawn law need only come within a fraction of the deviation


class Uncertainty:
    """`forms` are in the units of the data. `rate_scale` and `stress_scale` lead to the law's."""

    def __init__(self, forms: Sequence[Form], rate_scale: float, stress_scale: float) -> None:
        self._forms, self.scales = forms, (rate_scale, stress_scale)
        self._probabilities = np.array([abs(form.probability) for form in forms])

    @cached_property
    def own_form(self) -> Form:
        """The law's own form, with one Gaussian for all the parts of the mixture that have it."""
        first = self._forms[0]
        same = [x for x in self._forms if x.graph == first.graph]
        if len(same) == 1:
            return first
        shares = np.sqrt([abs(x.probability) for x in same])
        shares /= np.linalg.norm(shares)
        parts = [np.column_stack([x.spread, x.weights - first.weights]) for x in same]
        columns = np.hstack([share * x for share, x in zip(shares, parts, strict=True)])
        return replace(first, spread=principal_axes(columns))

    def slopes(self, points: Points) -> np.ndarray:
        """The change of log ψ at each of the `points`, in each direction of the `own_form`."""
        own, form = points | {RATE: points[RATE] / self.scales[0]}, self.own_form
        return _linearise(form, own, np.zeros(form.spread.shape[1]))[1]

    def _linearised(self, points: Points) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each form, its log ψ less the law's, and the change of that in each direction."""
        own = points | {RATE: points[RATE] / self.scales[0]}
        parts = [_linearise(form, own, np.zeros(form.spread.shape[1])) for form in self._forms]
        return [(value - parts[0][0], slopes) for value, slopes in parts]

    def deviation(self, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        """The rms error of log stress, over the forms and their weights. The inputs broadcast."""
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs.values()))
        columns, variance = [array.ravel() for array in arrays], np.empty(arrays[0].size)
        for first in range(0, len(variance), _CHUNK):
            rows = slice(first, first + _CHUNK)
            parts = self._linearised(
                {name: x[rows] for name, x in zip(inputs, columns, strict=True)}
            )
            squares = [offset**2 + (slopes**2).sum(axis=1) for offset, slopes in parts]
            variance[rows] = self._probabilities @ squares
        return np.sqrt(variance).reshape(arrays[0].shape)

    def errors(self, points: Points, count: int) -> np.ndarray:
        """About `count` possible errors of log stress, as columns. They are the same every time."""
        generator, columns = np.random.default_rng(0), []
        for share, (offset, slopes) in zip(
            self._probabilities, self._linearised(points), strict=True
        ):
            z = generator.standard_normal((slopes.shape[1], round(share * count / 2)))
            columns.append(offset[:, None] + slopes @ np.hstack([z, -z]))
        return np.hstack(columns)

    def draw(
        self, ranges: Ranges, generator: np.random.Generator
    ) -> tuple[dict[str, Expr], float | None]:
        """The five outputs of one possible law, and its potential's error if that is not exact."""
        from scipy.optimize import least_squares

        form = self._forms[generator.choice(len(self._forms), p=self._probabilities)]
        low, high = (x / self.scales[0] for x in ranges[RATE])
        ranges = {**ranges, RATE: (low, high)}
        points, z = (
            sample_points(ranges, _DRAW_POINTS),
            generator.standard_normal(len(form.spread.T)),
        )
        value, slopes = _linearise(form, points, 0 * z)
        target, deviation = value + slopes @ z, np.linalg.norm(slopes, axis=1) + 1e-9

        def residuals(u: np.ndarray) -> np.ndarray:
            return np.concatenate([(_linearise(form, points, u)[0] - target) / deviation, u - z])

        def jacobian(u: np.ndarray) -> np.ndarray:
            return np.vstack([_linearise(form, points, u)[1] / deviation[:, None], np.eye(len(z))])

        best = least_squares(residuals, 0 * z, jacobian, max_nfev=_DRAW_EVALUATIONS).x
        weights = form.weights + form.spread @ best
        values = dict(zip(weight_names(len(weights)), weights, strict=True))
        graph = dict(zip(form.graph, substitute([*form.graph.values()], values), strict=True))
        error: float | None
        if form.domain:
            graph, error = complete(graph["psi"], ranges, form.domain)
        else:
            error = quadrature_error(graph, ranges)
        return rescale({name: graph[name] for name in OUTPUTS}, *self.scales), error


def principal_axes(errors: np.ndarray) -> np.ndarray:
    """Orthogonal columns, the longest first, that give the same covariance as some `errors`.

    Args:
        errors: a matrix E with one column for each independent error. The covariance is E Eᵀ.
    """
    basis, lengths, _ = np.linalg.svd(errors, full_matrices=False)
    return np.asarray(basis * lengths)


def ensemble_width(members: Sequence[LawFile], inputs: Mapping[str, ArrayLike]) -> np.ndarray:
    """The 95 % half-width of log stress among the members, with Student's factor; 0 without any."""
    from scipy.special import stdtrit

    if len(members) < 2:
        return np.zeros(())
    logs = np.log([member.run("psi", inputs) for member in members])
    return np.asarray(stdtrit(len(logs) - 1, 0.975) * logs.std(axis=0, ddof=1))


def _linearise(form: Form, points: Points, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log ψ at the weights that `z` stands for, and its derivatives by `z`."""
    centre = (form.weights + form.spread @ z)[:, None]
    weights = np.hstack([centre, centre + _STEP * form.spread])
    inputs = {name: x[:, None] for name, x in points.items()}
    inputs |= dict(zip(weight_names(len(weights)), weights, strict=True))
    with np.errstate(all="ignore"):
        log_psi = np.log(evaluate([form.graph["psi"]], inputs)[0])
        return log_psi[:, 0], (log_psi[:, 1:] - log_psi[:, :1]) / _STEP
