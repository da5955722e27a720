"""The friction term of the stream and hybrid models."""

import firedrake as fd
import ufl

from rheoexport.adapters.common.laws import potential, warn_of_poor_potential
from rheoexport.adapters.icepack.fields import MPA, Binding, Hook, Source, field
from rheoexport.aliases import Ufl
from rheoexport.files import PathLike
from rheoexport.flow_law import FlowLaw
from rheoexport.kinds import SLIDING
from rheoexport.units import YEAR

_SPEED_MIN = 1e-4  # m/yr: it changes the stress at 1 m/yr by under 1e-8


def sliding_speed(velocity: Ufl) -> Ufl:
    """In m/s, and never quite zero, so that the equations stay smooth at rest.

    Args:
        velocity: in m/yr.
    """
    return fd.sqrt((ufl.inner(velocity, velocity) + _SPEED_MIN**2) / YEAR**2)


def friction(law: FlowLaw | PathLike, /, **sources: Source) -> Hook:
    """The ``friction=`` hook of the stream and hybrid models.

    It gives f ∫ τ du in MPa m/yr, for the law's stress τ and the field f called `friction_factor`.
    Without that field, f is 1. icepack's own field `friction` does not reach the law.

    Args:
        law: a sliding law, or its file.
        sources: where a parameter or `friction_factor` comes from, if not from the field of its
            name: another field's name, a number, UFL, or a function of the fields. Parameters
            are in the law's units, so `effective_pressure` is in Pa and not in MPa.
    """
    binding = Binding(law, sources, SLIDING)
    warn_of_poor_potential(binding.law)

    def hook(**fields: Ufl) -> Ufl:
        u = field(fields, "velocity")
        inputs = binding.inputs(fields, ufl.domain.extract_unique_domain(u), ("velocity",))
        twice = potential(binding.law, sliding_speed(u), inputs.parameters)
        return inputs.factors["friction_factor"] * (YEAR / MPA / 2) * twice

    return hook
