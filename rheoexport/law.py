"""A law that is saved in a file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Operand, Ufl
from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.files import PathLike, atomic
from rheoexport.flow_law import FlowLaw
from rheoexport.format.file import LawFile, decode, encode, make_metadata
from rheoexport.graph.expr import Expr, evaluate, substitute, variable
from rheoexport.quantities import OUTPUTS, RATE, output_units


class Law(FlowLaw):
    """An effective shear viscosity ψ(s, λ), as held in one ``.onnx`` file.

    Get one from `rheoexport.load`, `rheoexport.laws` or `rheoexport.training.learn`. Each of the
    five outputs takes the strain rate s = sqrt(S:S / 2) and the parameters by name, in the law's
    `units`. Pint quantities, and xarray objects with a ``units`` attribute, are converted.
    """

    def __init__(self, data: bytes | LawFile) -> None:
        """Read a law from the bytes of its file."""
        self._file = data if isinstance(data, LawFile) else decode(data)

    def __repr__(self) -> str:
        inputs = ", ".join((RATE, *self.parameters))
        return f"<Law {self.name!r}: ({inputs}) -> stress [{self.units['stress']}]>"

    def __reduce__(self) -> tuple[type[Law], tuple[bytes]]:
        return Law, (self._file.data,)

    @property
    def file(self) -> LawFile:
        return self._file

    @property
    def graph(self) -> Mapping[str, Expr]:
        return self._file.graph

    def to_numbers(self, root: Expr, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        return evaluate([root], inputs)[0]

    def to_ufl(self, root: Expr, inputs: Mapping[str, Operand]) -> Ufl:
        from rheoexport.graph.to_ufl import to_ufl  # UFL is slow to import

        return to_ufl(root, inputs)

    def _numbers(self, output: str, inputs: Mapping[str, ArrayLike]) -> np.ndarray:
        return self._file.run(output, inputs)

    @cached_property
    def members(self) -> tuple[Law, ...]:
        """The ensemble's refits, each an ordinary law. Empty without an ensemble."""
        members = tuple(map(Law, self._file.members))
        if any(m.parameters != self.parameters or m.units != self.units for m in members):
            raise InputError(f"the members of {self.name!r} do not have its inputs and units.")
        return members

    def band(self, strain_rate: Operand, **parameters: Operand) -> tuple[Operand, Operand]:
        """The lower and upper stress of the pointwise 95 % band, from the members' spread."""
        from scipy.special import stdtrit

        count = len(self.members)
        if count < 2:
            raise InputError(f"the law {self.name!r} has no band. Learn it with --ensemble K.")
        stress = self.stress(strain_rate, **parameters)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            logs = [np.log(member.psi(strain_rate, **parameters)) for member in self.members]
        variance = sum((x - sum(logs) / count) ** 2 for x in logs) / (count - 1)
        factor = np.exp(stdtrit(count - 1, 0.975) * np.sqrt(variance))
        return stress / factor, stress * factor

    def scaled(self, *, strain_rate: float, stress: float, thickness: float | None = None) -> Law:
        """Give a dimensionless law SI units.

        `strain_rate` (1/s) and `stress` (Pa) are the values that 1 stands for. With a `thickness`
        (m) the result is a sea-ice law, and `stress` is in N/m. Parameters stay as they are.
        """
        if not self.dimensionless:
            raise InputError(f"the law {self.name!r} is in SI already, so it takes no scales.")
        if not (0 < strain_rate < math.inf and 0 < stress < math.inf):
            raise InputError("the scales of strain_rate and stress must be positive and finite.")
        record = self.metadata
        record["units"] |= output_units("Pa" if thickness is None else "N/m")
        record["thickness"] = thickness
        record["ranges"][RATE] = [strain_rate * s for s in record["ranges"][RATE]]
        record["provenance"]["scales"] = {RATE: strain_rate, "stress": stress}
        for row in record["determination"]:
            row[RATE] = [strain_rate * s for s in row[RATE]]
        members = [
            member.scaled(strain_rate=strain_rate, stress=stress, thickness=thickness)
            for member in self.members
        ]
        graph = rescale(self.graph, strain_rate, stress)
        return Law(encode(graph, make_metadata(record), [member.file.data for member in members]))

    def save(self, path: PathLike) -> None:
        """Write the ``.onnx`` file. An existing file is replaced only by a complete one."""
        with atomic(path) as scratch:
            scratch.write_bytes(self.file.data)

    def export(self, path: PathLike, to: str, *, prefix: str = "flow_law") -> None:
        """Write the law for another simulator: `to` is ``"c"``, ``"fortran"`` or ``"netcdf"``.

        The names in a source file start with `prefix`.
        """
        from rheoexport.targets import export

        export(self.file, path, to, prefix)


def rescale(graph: Mapping[str, Expr], strain_rate: float, stress: float) -> dict[str, Expr]:
    """The five outputs of a dimensionless graph, given what 1 stands for."""
    roots = substitute([graph[name] for name in OUTPUTS], {RATE: variable(RATE) / strain_rate})
    factors = {"stress": stress, "potential": stress * strain_rate}
    return {
        name: factors.get(name, stress / strain_rate) * root
        for name, root in zip(OUTPUTS, roots, strict=True)
    }
