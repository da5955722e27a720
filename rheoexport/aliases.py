"""Names for the values that a type checker cannot see into. Only this module mentions `Any`.

Firedrake, UFL, PETSc and pyadjoint are unannotated or built on star imports.
"""

from typing import Any, TypeAlias

Ufl: TypeAlias = Any
"""A UFL expression, form or element."""

Field: TypeAlias = Any
"""A Firedrake `Function`, `Cofunction` or `Constant`."""

Mesh: TypeAlias = Any
"""A Firedrake mesh."""

Space: TypeAlias = Any
"""A Firedrake function space."""

FiredrakeObject: TypeAlias = Any
"""Any other object of Firedrake's stack: a solver, a boundary condition, a tape, a communicator."""

Operand: TypeAlias = Any
"""What one formula is evaluated on, and gives back: UFL, a number, or any kind of array."""

Json: TypeAlias = dict[str, Any]
"""A JSON object, such as `Law.metadata`."""
