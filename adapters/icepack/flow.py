"""The viscous terms of the shelf, stream and hybrid models."""

from collections.abc import Callable, Mapping

import firedrake as fd
import ufl

from rheoexport.adapters.common.coverage import Coverage, coverage_of
from rheoexport.adapters.common.laws import potential, psi_and_tangent, warn_of_poor_potential
from rheoexport.adapters.icepack.fields import MPA, Binding, Hook, Source, field
from rheoexport.aliases import Ufl
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.units import YEAR

_STRAIN_RATE_MIN = 1e-5  # 1/yr, icepack's default


class Flow:
    """The strain rates of some fields, in 1/yr, and the law evaluated at them.

    Args:
        binding: the law, and where its inputs come from.
        fields: the keywords that a hook was given.
    """

    def __init__(self, binding: Binding, fields: Mapping[str, Ufl]) -> None:
        given = (
            fields["strain_rate"] if "velocity" not in fields and "strain_rate" in fields else None
        )
        u = field(fields, "velocity") if given is None else given
        self.mesh = ufl.domain.extract_unique_domain(u)
        used = ("velocity" if given is None else "strain_rate", "strain_rate_min")
        inputs = binding.inputs(fields, self.mesh, used)
        self._law, self.parameters = binding.law, inputs.parameters
        self.enhancement, self.intact = inputs.factors["enhancement"], 1 - inputs.factors["damage"]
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

    def potential(self) -> Ufl:
        """In MPa/yr."""
        j = potential(self._law, self.law_rate, self.parameters)
        return self.intact * self.enhancement * (YEAR / MPA) * j

    def psi(self) -> Ufl:
        """In MPa yr."""
        psi, _ = psi_and_tangent(self._law, self.law_rate, self.parameters)
        return self.intact / self.enhancement / (YEAR * MPA) * psi


def viscosity(law: FlowLaw | PathLike, /, **sources: Source) -> Hook:
    """The ``viscosity=`` hook of the shelf, stream and hybrid models.

    It gives h (1 − D) E j(s / E) in MPa m/yr, for the thickness h, the damage D, the enhancement E
    and the law's potential j. Here s² = (ε:ε + (tr ε)²) / 2 for the horizontal strain rate ε, to
    which the hybrid model adds the square of the vertical shear.

    Args:
        law: a law in Pa, its file or its name.
        sources: where a parameter, `enhancement` or `damage` comes from, if not from the field of
            its name: another field's name, a number, UFL, or a function of the fields.
    """
    binding = Binding(law, sources)
    warn_of_poor_potential(binding.law)
    return lambda **fields: field(fields, "thickness") * Flow(binding, fields).potential()


def membrane_stress(law: FlowLaw | PathLike, /, **sources: Source) -> Hook:
    """The membrane stress ψ (ε + tr ε I) in MPa, from the field `velocity` or `strain_rate`.

    ψ includes enhancement and damage. For the hybrid model it gives the pair of membrane stress
    and vertical shear stress.

    Args:
        law: a law in Pa, its file or its name.
        sources: where a parameter, `enhancement` or `damage` comes from, if not from the field of
            its name: another field's name, a number, UFL, or a function of the fields.
    """
    binding = Binding(law, sources)

    def stress(**fields: Ufl) -> Ufl:
        flow = Flow(binding, fields)
        psi, ε = flow.psi(), flow.horizontal
        membrane = psi * (ε + flow.trace * (fd.Identity(len(ε[0, :])) if ε.ufl_shape else 1))
        return membrane if flow.vertical is None else (membrane, psi * flow.vertical)

    return stress


def strain_heating(law: FlowLaw | PathLike, /, **sources: Source) -> Hook:
    """The heat of deformation per volume in MPa/yr: the full 3D stress : strain rate, 2 ψ s².

    Args:
        law: a law in Pa, its file or its name.
        sources: where a parameter, `enhancement` or `damage` comes from, if not from the field of
            its name: another field's name, a number, UFL, or a function of the fields.
    """
    binding = Binding(law, sources)

    def heat(**fields: Ufl) -> Ufl:
        flow = Flow(binding, fields)
        return 2 * flow.psi() * flow.rate_squared

    return heat


def coverage(law: FlowLaw | PathLike, /, **sources: Source) -> Callable[..., Coverage]:
    """Return a function that measures how much of a solution is outside the law's trained range.

    The function takes icepack's fields by name. Its result has the `fraction` of the domain that is
    outside, and a `field` with the fraction of each cell.

    Args:
        law: a law in Pa, its file or its name.
        sources: where a parameter, `enhancement` or `damage` comes from, if not from the field of
            its name: another field's name, a number, UFL, or a function of the fields.
    """
    binding = Binding(law, sources)

    def report(**fields: Ufl) -> Coverage:
        flow = Flow(binding, fields)
        return coverage_of(binding.law, flow.mesh, flow.law_rate, flow.parameters)

    return report
