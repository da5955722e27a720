"""Put the fields that were fitted along with a law on any mesh."""

import warnings

import numpy as np

from rheoexport.adapters.common.sampling import function_of, gathered, node_places
from rheoexport.adapters.common.saved_fields import read_fields
from rheoexport.aliases import Field, Space
from rheoexport.errors import ExtrapolationWarning, InputError
from rheoexport.files import PathLike
from rheoexport.law import Law

_REACH = 2.0  # cells: two meshes of one outline differ by less than this at their edges


def load_fields(path: PathLike, space: Space, draw: int | None = None) -> dict[str, Field]:
    """The fitted unknowns by name, such as ``enhancement``, as Firedrake Functions.

    An unknown sliding law comes as a `Law`.

    Nodes beyond the fit's mesh get the value at its edge, with a warning if they are far beyond.
    Of several shelves in one file, the one that the mesh lies on is taken.

    Args:
        path: a file that `learn` wrote, with ``--fields`` or ``fields=``.
        space: a scalar function space, on any mesh in the coordinates of the fit.
        draw: k, for the fields that go with ``law.draw(k)``. By default, those of the law itself.
    """
    if not hasattr(space, "node_set") or space.value_shape != ():
        raise InputError("load_fields needs a scalar space, such as FunctionSpace(mesh, 'CG', 1).")
    (saved, laws), points = read_fields(path), node_places(space)
    found: dict[str, list[tuple[float, float, str, np.ndarray]]] = {}
    for each in saved:
        if each.nodes.shape[1] not in (0, points.shape[1]):
            raise InputError(
                f"{path}: {each.label} has {each.nodes.shape[1]} coordinates, and this mesh has "
                f"{points.shape[1]}. Give a mesh of the same dimension."
            )
        values, gaps = each.at(
            points, _row([not np.isnan(x).any() for x in each.values], draw, path)
        )
        gaps = gathered(space.mesh(), gaps)
        own = float(gaps.mean()), float(np.mean(gaps > _REACH)), each.label, values
        found.setdefault(each.name, []).append(own)
    fields = {}
    for name, candidates in found.items():
        (least, outside, _, values), *others = sorted(candidates, key=lambda each: each[0])
        if outside < 1:  # the others on the same mesh are of other epochs
            fields[name] = values
            fields |= {label: x for gap, _, label, x in others if gap == least}
        if 0 < outside < 1:
            message = f"{outside:.1%} of the nodes lie beyond the mesh on which {name} was fitted."
            warnings.warn(f"{message} They get its value at the edge.", ExtrapolationWarning, 2)
    if saved and not fields:
        low, high = (
            ", ".join(f"{x:g}" for x in end(saved[0].nodes, 0)) for end in (np.min, np.max)
        )
        raise InputError(
            f"{path}: this mesh lies outside the fields, which reach from ({low}) to ({high}). "
            "Give it the coordinates of the fit, in the same unit."
        )
    own_laws = {name: Law(x[_row([*map(bool, x)], draw, path)]) for name, x in laws.items()}
    return {name: function_of(space, values, name) for name, values in fields.items()} | own_laws


def _row(converged: list[bool], draw: int | None, path: PathLike) -> int:
    """`converged` has a flag for the fit, and one for each draw."""
    count = len(converged) - 1
    if draw is None:
        return 0
    if draw not in range(count):
        has = f"the draws 0 to {count - 1}" if count else "no draws"
        raise InputError(f"{path} has {has}, and not {draw!r}. For more, learn with --draws N.")
    if not converged[int(draw) + 1]:
        raise InputError(f"{path}: the fields of draw {draw} did not converge. Use another draw.")
    return int(draw) + 1
