"""The viscous terms of the shelf, stream and hybrid models."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import ufl

from rheoexport.adapters.common.laws import Coverage, coverage_of
from rheoexport.adapters.icepack.fields import Binding, Hook, field
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.units import YEAR

_STRAIN_RATE_MIN = 1e-5  # 1/yr, icepack's default
_MPA = 1e6


class _Flow:
    """The strain rates of some fields, in 1/yr, and the law evaluated at them."""

    def __init__(self, binding: Binding, fields: Mapping[str, Any]) -> None:
        self._law, self.parameters = binding.law, binding.parameters(fields)
        self.enhancement = binding.factor("enhancement", fields)
        self.intact = 1 - binding.factor("damage", fields)
        given = (
            fields["strain_rate"] if "velocity" not in fields and "strain_rate" in fields else None
        )
        u = field(fields, "velocity") if given is None else given
        self.mesh = ufl.domain.extract_unique_domain(u)
        least = fields.get("strain_rate_min", fd.Constant(_STRAIN_RATE_MIN))
        if self.mesh.extruded:
            # icepack's own terrain-following strain rates, so that we agree with any version of it.
            from icepack.models import hybrid

            geometry = {name: field(fields, name) for name in ("velocity", "thickness", "surface")}
            self.horizontal = hybrid.horizontal_strain_rate(**geometry)
            self.vertical = hybrid.vertical_strain_rate(**geometry)
            shear, floor = fd.inner(self.vertical, self.vertical), least**2
        else:
            own = given is None
            self.horizontal = (fd.sym(fd.grad(u)) if u.ufl_shape else u.dx(0)) if own else given
            self.vertical, shear, floor = None, 0.0, least**2 / 2
        ε = self.horizontal
        self.trace = fd.tr(ε) if ε.ufl_shape else ε
        self.rate_squared = (fd.inner(ε, ε) + self.trace**2) / 2 + shear
        self.law_rate = fd.sqrt((self.rate_squared + floor) / (self.enhancement * YEAR) ** 2)  # 1/s

    def potential(self) -> Any:
        """In MPa/yr."""
        j = self._law.potential(self.law_rate, **self.parameters)
        return self.intact * self.enhancement * (YEAR / _MPA) * j

    def psi(self) -> Any:
        """In MPa yr."""
        psi = self._law.psi(self.law_rate, **self.parameters)
        return self.intact / self.enhancement / (YEAR * _MPA) * psi


def viscosity(law: FlowLaw | PathLike, /, **sources: Any) -> Hook:
    """The ``viscosity=`` hook of the shelf, stream and hybrid models: thickness × potential."""
    binding = Binding(law, sources)
    return lambda **fields: field(fields, "thickness") * _Flow(binding, fields).potential()


def membrane_stress(law: FlowLaw | PathLike, /, **sources: Any) -> Hook:
    """The membrane stress in MPa, from `velocity` or from `strain_rate`.

    For the hybrid model it gives the pair of membrane stress and vertical shear stress.
    """
    binding = Binding(law, sources)

    def stress(**fields: Any) -> Any:
        flow = _Flow(binding, fields)
        psi, ε = flow.psi(), flow.horizontal
        membrane = psi * (ε + flow.trace * (fd.Identity(len(ε[0, :])) if ε.ufl_shape else 1))
        return membrane if flow.vertical is None else (membrane, psi * flow.vertical)

    return stress


def strain_heating(law: FlowLaw | PathLike, /, **sources: Any) -> Hook:
    """The heat of deformation per volume in MPa/yr: the full 3D stress : strain rate, 2 ψ s²."""
    binding = Binding(law, sources)

    def heat(**fields: Any) -> Any:
        flow = _Flow(binding, fields)
        return 2 * flow.psi() * flow.rate_squared

    return heat


def coverage(law: FlowLaw | PathLike, /, **sources: Any) -> Hook:
    """How much of a solution lies outside the law's training range: a `fraction` and a `field`."""
    binding = Binding(law, sources)

    def report(**fields: Any) -> Coverage:
        flow = _Flow(binding, fields)
        return coverage_of(binding.law, flow.mesh, flow.law_rate, flow.parameters)

    return report
