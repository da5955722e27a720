"""Hooks that put a law into icepack, in its units of MPa, metres and years.

Each hook here takes a law and returns a function of icepack's fields::

    model = icepack.models.IceShelf(viscosity=viscosity(law))

The law's parameters come from the fields of the same names, in the law's own units. So do two
optional factors: `enhancement` multiplies the strain rate at a given stress, and `damage` D
multiplies the stress by 1 − D. A keyword sends any of these elsewhere: to a field's name, a
number, a UFL expression, or a function of the dictionary of fields. None turns a factor off,
or says that a field such as `fluidity` is not meant for the law, which otherwise draws a warning.
"""

from rheoexport.adapters.icepack.bed import friction
from rheoexport.adapters.icepack.flow import coverage, membrane_stress, strain_heating, viscosity
from rheoexport.adapters.icepack.matching import matching_enhancement, matching_friction
from rheoexport.adapters.icepack.saved import load_fields
from rheoexport.adapters.icepack.shallow import shallow_ice_gravity

__all__ = [
    "coverage",
    "friction",
    "load_fields",
    "matching_enhancement",
    "matching_friction",
    "membrane_stress",
    "shallow_ice_gravity",
    "strain_heating",
    "viscosity",
]
