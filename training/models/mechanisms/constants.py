"""What a glaciologist asks of each mechanism: its n, activation energy and grain-size exponent."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from rheoexport.aliases import Json
from rheoexport.format.mechanisms import Constant, Mechanism, MechanismMap, Process
from rheoexport.quantities import GAS_CONSTANT
from rheoexport.training.models.arrays import by_weight
from rheoexport.training.models.local import LinearFit, LocalProblem
from rheoexport.training.models.mechanisms.formula import FACTOR, LIMIT, MechanismSum
from rheoexport.training.models.scales import LOGARITHMIC, RECIPROCAL
from rheoexport.training.models.terms.features import Unit
from rheoexport.uncertainty import NORMAL_95

_COLD, _WARM = (-1.0, -0.7), (0.7, 1.0)  # in z: the chords that give two activation energies
_ONE_ENERGY = 0.05  # two that differ by less are one, as far as any laboratory can tell
_CHORD = 0.1  # in z, on each side of where a process rules
_MAP = np.linspace(-1, 1, 81)  # in z: finer than a figure shows
_TINY = 1e-300  # gives an idle process a place to rule all the same


def described(model: MechanismSum, weights: np.ndarray, local: LocalProblem) -> Json:
    """The provenance's record of a `MechanismMap`.

    For the limits, every process gets a weight on every parameter. So one that the search left
    out, for want of evidence, is reported as zero within what the data allow.
    """
    axes = range(len(model.scales.parameters))
    wanted = itertools.product(range(model.terms), (FACTOR, LIMIT), axes)
    units = [Unit(term, c, (axis,)) for term, c, axis in wanted if model.may_vary(term, c)]
    free = model.adding(weights, {unit: 0.0 for unit in units if unit not in model.units})
    return {"mechanisms": _Reader(*free, local).whole().model_dump()}


class _Reader:
    def __init__(self, model: MechanismSum, weights: np.ndarray, local: LocalProblem) -> None:
        self._model, self._weights, self._local = model, weights, local
        self._scales = model.scales
        sensitivities = model.sensitivities(weights, local.rates, local.parameters)
        self._linear = LinearFit(local, sensitivities, weights, model.deviations(weights))
        self._centre = np.zeros(len(model.scales.parameters))
        self._varying = [name for name in model.scales.parameters if model.scales.extent(name)[1]]

    def whole(self) -> MechanismMap:
        model, local, scales = self._model, self._local, self._scales
        flows = model.flows(model.processes(self._weights, local.parameters), local.rates)[2]
        seen, each = local.rates >= local.seen_rates[0], []
        fastest = np.argmax([flow.share for flow in flows], axis=0)[seen]
        for term in model.by_rising_exponent(self._weights):
            share, _, first = flows[term]
            own = self._process(term, 0, seen * share * first)
            limit = (
                self._process(term, 1, seen * share * (1 - first)) if model.limited[term] else None
            )
            each.append(Mechanism(process=own, limit=limit, rules=float(np.mean(fastest == term))))
        return MechanismMap(
            stress=np.exp(scales.log_stress),
            middle={name: float(scales.value_at(name, np.zeros(()))) for name in scales.parameters},
            values={name: scales.value_at(name, _MAP).tolist() for name in self._varying},
            each=each,
        )

    def _process(self, term: int, number: int, importance: np.ndarray) -> Process:
        """Slopes are taken at the mean of the parameters, weighted by its `importance`."""
        model, scales, weights = self._model, self._scales, self._weights
        z = np.average(scales.normalise(self._local.parameters), 0, importance.sum(1) + _TINY)

        def log_rates(w: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return np.asarray(model.processes(w, rows)[term][number].a[:, 0] + scales.log_rate)

        def slope(
            name: str, along: Callable[..., np.ndarray], *chords: Sequence[float]
        ) -> Constant:
            """The mean over some chords, of log A against a function of one parameter."""
            rows = self._rows(z, {name: np.ravel(chords)})
            runs = np.diff(along(rows[:, scales.parameters.index(name)]))[::2]
            return self._constant(lambda w: float(np.mean(np.diff(log_rates(w, rows))[::2] / runs)))

        middle = self._rows(self._centre, {})
        constants = {"n": self._constant(lambda w: model.processes(w, middle)[term][number].n)}
        for name, axes in scales.axes.items():
            if RECIPROCAL in axes:
                energy = "activation_energy" if name == "temperature" else f"{name}_energy"
                cold, warm = slope(name, _warmth, _COLD), slope(name, _warmth, _WARM)
                if abs(cold.value - warm.value) > _ONE_ENERGY * abs(warm.value):
                    constants |= {f"cold_{energy}": cold, f"warm_{energy}": warm}
                else:
                    constants[energy] = slope(name, _warmth, _COLD, _WARM)
            elif scales.axis(name) == LOGARITHMIC or name == "grain_size":
                here = float(np.clip(z[scales.parameters.index(name)], _CHORD - 1, 1 - _CHORD))
                chord = here - _CHORD, here + _CHORD
                constants[f"{name}_exponent"] = slope(name, lambda x: -np.log(x), chord)
        lines = {name: self._rows(self._centre, {name: _MAP}) for name in self._varying}
        return Process(
            constants=constants,
            log_rate=log_rates(weights, middle)[0],
            log_rates={name: log_rates(weights, x).round(4).tolist() for name, x in lines.items()},
        )

    def _constant(self, quantity: Callable[[np.ndarray], float]) -> Constant:
        """Its limits hold the law's own value, and those of the fit with the weights set free."""
        weights, linear = self._weights, self._linear
        slopes = by_weight(quantity, weights)
        value, width = quantity(weights), NORMAL_95 * np.linalg.norm(slopes @ linear.spread)
        freed = value + slopes @ linear.step
        return Constant(value=value, low=min(value, freed - width), high=max(value, freed + width))

    def _rows(self, z: np.ndarray, varied: dict[str, np.ndarray]) -> np.ndarray:
        """Rows of parameters at z, but for the one that is `varied`."""
        rows = np.empty((max(map(len, varied.values()), default=1), len(z)))
        for k, name in enumerate(self._scales.parameters):
            rows[:, k] = self._scales.value_at(name, varied.get(name, z[k]))
        return rows


def _warmth(temperature: np.ndarray) -> np.ndarray:
    """−1/RT, against which the slope of log A is the activation energy."""
    return -1 / (GAS_CONSTANT * temperature)
