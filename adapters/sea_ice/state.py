"""The fields that describe the ice at one time."""

from dataclasses import dataclass

import firedrake as fd

from rheoexport.aliases import Field, Mesh, Ufl


@dataclass(frozen=True)
class State:
    """The solver's own functions, which change as it steps.

    Args:
        velocity: in m/s.
        concentration: the share of the area under ice.
        thickness: ice volume per area, in m.
    """

    velocity: Field
    concentration: Field
    thickness: Field

    @property
    def mesh(self) -> Mesh:
        return self.velocity.function_space().mesh()

    @property
    def shear(self) -> Ufl:
        """s = sqrt(S:S / 2), in 1/s."""
        S = fd.dev(fd.sym(fd.grad(self.velocity)))
        return fd.sqrt(fd.inner(S, S) / 2)

    @property
    def functions(self) -> dict[str, Field]:
        """What a restart needs, by name."""
        return {
            "velocity": self.velocity,
            "concentration": self.concentration,
            "thickness": self.thickness,
        }

    @property
    def outputs(self) -> dict[str, Ufl]:
        """What the output files hold, by name."""
        return self.functions | {"shear": self.shear, "divergence": fd.div(self.velocity)}
