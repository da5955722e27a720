"""A figure of a sea-ice law's yield curve, with its 95 % band."""

import numpy as np

from rheoexport.errors import InputError
from rheoexport.files import PathLike
from rheoexport.format.closure import CONCENTRATION, closure_of
from rheoexport.law import Law
from rheoexport.loading import load
from rheoexport.quantities import RATE

_SAMPLES = 400
_FAST = 0.8  # of the way up the trained range of log s, where a plastic law is on its plateau
_RAYS = np.linspace(0, np.pi, 181)


class YieldCurve:
    """The stresses of a law and its closure over all directions of flow, at one s_eff.

    For a plastic law that is the yield curve. Stresses are in N/m, for the law's own thickness.

    Args:
        law: one that carries a closure.
        inputs: the ``strain_rate`` s_eff and the law's parameters, as plain numbers in its units.
    """

    def __init__(self, law: Law, inputs: dict[str, float]) -> None:
        if (closure := closure_of(law.file.metadata)) is None or law.thickness is None:
            raise InputError(
                f"the law {law.name!r} carries no closure, so it has no yield curve. Give a "
                "sea-ice law one with Closure.attach."
            )
        self._law, self._closure = law, closure
        self._ice = law.thickness, inputs.get(CONCENTRATION, 1.0)
        self._point = {name: np.array([inputs[name]]) for name in law.domain}
        self._stress = float(law.file.run("stress", self._point)[0])
        self.normal, self.shear = closure.yield_curve(self._stress, *self._ice)
        self.centre = (self.normal[0] + self.normal[-1]) / 2
        self._aspect = (self.normal[-1] - self.centre) / self.shear.max()

    def radii(self, normal: np.ndarray, shear: np.ndarray) -> np.ndarray:
        """How far a curve with these σ_I and σ_II lies from the `centre`, along each ray."""
        ends = np.r_[normal[0], normal, normal[-1]], np.r_[0, shear, 0]
        # Straight stretches and corners have few points, so more are put between them.
        steps = np.linspace(0, len(normal) + 1, 20 * len(normal))
        x, y = (np.interp(steps, np.arange(len(each)), each) for each in ends)
        z = (x - self.centre + 1j * self._aspect * np.abs(y))[::-1]
        return np.asarray(np.interp(_RAYS, np.angle(z), np.abs(z)))

    def points(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The σ_I and σ_II at some `radii`."""
        return self.centre + radii * np.cos(_RAYS), radii * np.sin(_RAYS) / self._aspect

    def band(self) -> np.ndarray | None:
        """The inner and outer radii that hold 95 % of the posterior; None if there is none."""
        uncertainty, errors = self._law.uncertainty, self._closure.errors
        if uncertainty is None:
            return None
        points = self._point
        if errors:
            points = {name: np.r_[x, errors.points[name]] for name, x in points.items()}
        of_law = uncertainty.errors(points, _SAMPLES)
        closures = [self._closure] * of_law.shape[1]
        if errors:
            logs = errors.draw(of_law[1:], np.random.default_rng(1))
            closures = [self._closure.moved(column) for column in logs.T]
        curves = [
            closure.yield_curve(self._stress * np.exp(error), *self._ice)
            for closure, error in zip(closures, of_law[0], strict=True)
        ]
        return np.asarray(np.quantile([self.radii(*x) for x in curves], [0.025, 0.975], axis=0))


def _usual(law: Law) -> dict[str, float]:
    middle = {name: (low + high) / 2 for name, (low, high) in law.domain.items()}
    return middle | {CONCENTRATION: law.domain.get(CONCENTRATION, (1.0, 1.0))[1]}


def plot_yield_curve(
    law: Law | PathLike, path: PathLike, reference: Law | PathLike | None = None, **inputs: float
) -> None:
    """Draw the largest shear stress σ_II against the mean normal stress σ_I.

    A learned law gets its 95 % band, which allows for the fitted numbers of its closure.

    Args:
        law: a sea-ice law that carries its closure, or its file.
        path: a .png, .pdf or .svg file.
        reference: another such law, which is drawn for the same thickness.
        inputs: the effective ``strain_rate`` in 1/s, and the law's parameters, in its units. By
            default the rate is near the top of its trained range, the concentration is at the top
            of its own, and any other parameter is in the middle.
    """
    from matplotlib.figure import Figure  # matplotlib is slow to import

    from rheoexport.validation.plot import save_figure

    law = load(law)
    if unknown := inputs.keys() - _usual(law).keys():
        raise InputError(f"the law has no input {min(unknown)!r}. It has {', '.join(law.domain)}.")
    low, high = law.domain[RATE]
    inputs = _usual(law) | {RATE: float(low * (high / low) ** _FAST)} | inputs
    curve, figure = YieldCurve(law, inputs), Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    if (band := curve.band()) is not None:
        inner, outer = (np.array(curve.points(x)) / 1e3 for x in band)
        axes.fill(*np.hstack([inner, outer[:, ::-1]]), "C0", alpha=0.3, lw=0, label="95 % band")
    axes.plot(curve.normal / 1e3, curve.shear / 1e3, "C0", label=law.name.replace("$", r"\$"))
    if reference is not None:
        other = load(reference)
        own = YieldCurve(other, _usual(other) | inputs)
        scale = (law.thickness or 1.0) / (other.thickness or 1.0) / 1e3
        axes.plot(scale * own.normal, scale * own.shear, "k--", label="the reference")
    conditions = ", ".join(
        f"{name.replace('_', ' ')} {x:.3g} {law.units.get(name, '1')}".removesuffix(" 1")
        for name, x in inputs.items()
    )
    axes.set_title(f"Ice {law.thickness:g} m thick, {conditions}", fontsize=10, parse_math=False)
    axes.set_xlabel("mean normal stress, tension positive [kN/m]")
    axes.set_ylabel("largest shear stress [kN/m]")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3)
    save_figure(figure, path)
