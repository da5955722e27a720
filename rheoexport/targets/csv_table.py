"""A law as a plain table of viscosity, which solvers such as Fluent and COMSOL can import."""

from pathlib import Path

import numpy as np

from rheoexport.errors import InputError
from rheoexport.file_kinds import VISCOSITY_TABLE
from rheoexport.format.file import LawFile
from rheoexport.graph.sampling import along
from rheoexport.quantities import RATE
from rheoexport.targets.protocol import Extras, Options, Target, require_a_fluid
from rheoexport.targets.source import inert
from rheoexport.targets.tabulation import extent, given_parameters, shear_rates
from rheoexport.values import read_value

_TOLERANCE = 1e-3
_STEPS = 40  # of a parameter: a viscosity that changes a hundredfold is then interpolated to 0.2 %
_MOST_STATES = 2000


class CsvTable(Target):
    """Shear rate, each parameter that is not set, and dynamic viscosity, on a full grid in SI."""

    kind, suffixes = VISCOSITY_TABLE, VISCOSITY_TABLE.suffixes

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return (*law.metadata.parameters, "steps", "tolerance", "max_shear_rate")

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        require_a_fluid(law, "a table of viscosity")
        held, grid = given_parameters(law, options), _grid(law, options)
        tolerance, ends = extent(law, options, _TOLERANCE)

        def viscosity(shear_rate: np.ndarray) -> np.ndarray:
            return law.run("viscosity", {RATE: shear_rate / 2} | held | grid)

        rates, units = shear_rates(viscosity, ends, tolerance), law.metadata.units
        columns = np.broadcast_arrays(rates, *grid.values(), viscosity(rates))
        names = [f"{x} [{inert(units[x]).replace(',', '_')}]" for x in grid]
        header = ",".join(["shear_rate [1/s]", *names, "viscosity [Pa s]"])
        rows = np.column_stack([x.ravel() for x in columns])
        np.savetxt(path, rows, "%.10e", ",", header=header, comments="")

    def extras(self, law: LawFile, path: Path, options: Options) -> Extras:
        low, high = (2 * rate for rate in law.metadata.ranges[RATE])
        return Extras(
            advice="It gives the dynamic viscosity against the shear rate du/dy, for linear "
            f"interpolation.\nThe law was trained from {low:.3g} to {high:.3g} 1/s, and is "
            "extrapolated beyond."
        )


def _grid(law: LawFile, options: Options) -> dict[str, np.ndarray]:
    """A column for each parameter that is not set, with a row for each state."""
    facts, steps = law.metadata, read_value("steps", options.get("steps", _STEPS), "1")
    free = [name for name in facts.parameters if name not in options]
    if steps < 1 or steps % 1:
        raise InputError(f"--set steps={steps:g}: give a whole number, of at least 1.")
    if (steps + 1) ** len(free) > _MOST_STATES:
        raise InputError(
            f"a table over {', '.join(free)} in {steps:g} steps each would be too large. Hold some "
            f"of them, as with --set {free[-1]}=VALUE, or give fewer with --set steps=10."
        )
    shares = np.linspace(0, 1, int(steps) + 1) if free else np.empty(0)
    axes = [np.unique(along(name, facts.ranges[name], shares)) for name in free]
    states = np.meshgrid(*axes, indexing="ij")
    return {name: x.reshape(-1, 1) for name, x in zip(free, states, strict=True)}
