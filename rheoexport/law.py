"""A law that is saved in a file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rheoexport.aliases import Operand, Ufl
from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.files import PathLike, atomic
from rheoexport.flow_law import FlowLaw
from rheoexport.format.file import LawFile, decode, encode, make_metadata
from rheoexport.graph.expr import Expr, evaluate, substitute, variable
from rheoexport.quantities import OUTPUTS, RATE, output_units
from rheoexport.targets.registry import TARGETS, export
from rheoexport.targets.source import DEFAULT_PREFIX


class Law(FlowLaw):
    """An effective shear viscosity ψ(s, λ), as held in one ``.onnx`` file.

    Get one from `rheoexport.load`, `rheoexport.laws` or `rheoexport.training.learn`. Each of the
    five outputs takes the strain rate s = sqrt(S:S / 2) and the parameters by name, in the law's
    `units`. Pint quantities, and xarray objects with a ``units`` attribute, are converted.
    """

    def __init__(self, data: bytes | LawFile) -> None:
        """Read a law.

        Args:
            data: the bytes of its file, or a file that has been checked.
        """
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
        """The lower and upper stress of the pointwise 95 % band, from the members' spread.

        They are τ exp(∓t σ), with σ the deviation of the members' log ψ and t Student's factor.

        Args:
            strain_rate: s = sqrt(S:S / 2), in 1/s.
            parameters: each of the law's by name, in its unit in `units`.
        """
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
        """Give a dimensionless law SI units: τ(s) = τ₀ τ̂(s / s₀). Parameters stay as they are.

        Args:
            strain_rate: s₀, what a strain rate of 1 stands for, in 1/s.
            stress: τ₀, what a stress of 1 stands for, in Pa, or in N/m for sea ice.
            thickness: in m. It makes the result a sea-ice law.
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
        """Write the ``.onnx`` file. An existing file is replaced only by a complete one.

        Args:
            path: the file to write. Another suffix draws a warning.
        """
        onnx = TARGETS["onnx"]
        with atomic(path) as scratch:
            onnx.write(self.file, scratch, {})
        if Path(path).suffix.lower() not in ("", *onnx.suffixes):
            warnings.warn(
                f"{path} holds ONNX, whatever its suffix says. Name it .onnx, and use export for "
                "any other form.",
                stacklevel=2,
            )

    def export(
        self,
        path: PathLike,
        to: str | None = None,
        *,
        prefix: str = DEFAULT_PREFIX,
        **options: str | float,
    ) -> None:
        """Write the law for another simulator.

        Args:
            path: the file to write. Its suffix must not be that of another target.
            to: ``"onnx"``, ``"c"``, ``"fortran"`` or ``"netcdf"``. By default the suffix says.
            prefix: what the names in a source file start with.
            options: any others of the target's own. One that has no effect draws a warning.
        """
        if prefix != DEFAULT_PREFIX:
            options["prefix"] = prefix
        export(self.file, path, to, options)


def rescale(graph: Mapping[str, Expr], strain_rate: float, stress: float) -> dict[str, Expr]:
    """The five outputs of a dimensionless graph, in units: τ(s) = τ₀ τ̂(s / s₀).

    Args:
        graph: the five outputs as expressions.
        strain_rate: s₀, what a strain rate of 1 stands for.
        stress: τ₀, what a stress of 1 stands for.
    """
    roots = substitute([graph[name] for name in OUTPUTS], {RATE: variable(RATE) / strain_rate})
    factors = {"stress": stress, "potential": stress * strain_rate}
    return {
        name: factors.get(name, stress / strain_rate) * root
        for name, root in zip(OUTPUTS, roots, strict=True)
    }
