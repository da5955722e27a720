"""The steady one-dimensional flows that velocity data can come from, and their solvers.

Both are −d/dy (ψ(s) u′/2) = f(u, y) with s = |u′|/2, on equal P1 elements. A problem states its
force once, in arithmetic that both numpy and UFL understand.
"""

from .ocean_shear import OceanShear
from .slab import Slab

Problem = Slab | OceanShear
PROBLEMS: dict[str, type[Problem]] = {Slab.name: Slab, OceanShear.name: OceanShear}
