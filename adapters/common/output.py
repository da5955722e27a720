"""Fields of a 2D mesh, cell by cell, for ParaView and for maps. The first rank does the writing."""

from collections.abc import Mapping
from pathlib import Path

import firedrake as fd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from rheoexport.adapters.common.ranks import on_root
from rheoexport.adapters.common.sampling import discontinuous, gathered, local_values
from rheoexport.aliases import Mesh, Ufl
from rheoexport.errors import InputError
from rheoexport.file_kinds import PARAVIEW
from rheoexport.files import PathLike, atomic

_SORTED_DIGITS = 10  # of the centres, so that rounding cannot change the order of the cells
_TOP_PERCENTILE = 99  # of a logarithmic colour scale, so that one singular corner does not set it
_TINY = 1e-300  # stands in for zero on that scale


class Cells:
    """Values by cell and corner, with the cells in an order that does not depend on the ranks.

    Args:
        mesh: of triangles or quadrilaterals. `corners` and `centres` are in its unit.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self._element = mesh, discontinuous(mesh, 1)
        nodes = fd.FunctionSpace(mesh, self._element).cell_node_list[: mesh.cell_set.size]
        self._nodes = nodes if nodes.shape[1] == 3 else nodes[:, [0, 1, 3, 2]]
        self._order: slice | np.ndarray = slice(None)
        corners = self.values(fd.SpatialCoordinate(mesh))
        centres = corners.mean(axis=1)
        self._order = np.lexsort((centres / np.abs(corners).max()).round(_SORTED_DIGITS).T)
        self.corners, self.centres = corners[self._order], centres[self._order]

    def values(self, expression: Ufl) -> np.ndarray:
        """An array by cell, corner and any component, on every rank.

        Args:
            expression: a scalar or vector on the mesh.
        """
        local = local_values(expression, self.mesh, self._element)[self._nodes]
        return gathered(self.mesh, local)[self._order]

    def write_vtu(self, path: PathLike, fields: Mapping[str, Ufl]) -> None:
        """Write a file for ParaView.

        Args:
            path: a name that ends in ``.vtu``.
            fields: scalars and vectors, by name.
        """
        import meshio

        if Path(path).suffix != ".vtu":
            raise InputError(f"{path}: a ParaView file is named .vtu.")

        def flat(values: np.ndarray) -> np.ndarray:
            if values.ndim == 2:
                return values.ravel()
            return np.pad(values.reshape(-1, 2), ((0, 0), (0, 1)))

        count, sides, _ = self.corners.shape
        cells = [
            ("triangle" if sides == 3 else "quad", np.arange(count * sides).reshape(-1, sides))
        ]
        data = {name: flat(self.values(expression)) for name, expression in fields.items()}
        grid = meshio.Mesh(flat(self.corners), cells, point_data=data)

        def write() -> None:
            with atomic(path, PARAVIEW) as scratch:
                grid.write(scratch, "vtu")

        on_root(self.mesh, write)

    def draw(
        self,
        axes: Axes,
        values: np.ndarray,
        label: str,
        *,
        unit: float = 1.0,
        decades: float = 0,
        cmap: str | None = None,
    ) -> None:
        """Draw a map of cell means, with a colour bar.

        Args:
            axes: where to draw.
            values: by cell and corner.
            label: of the colour bar.
            unit: the length that 1 on the axes stands for.
            decades: the span of a logarithmic scale, or 0 for a linear one.
            cmap: the name of a colour map.
        """
        means = values.mean(axis=1)
        top = max(float(np.percentile(means, _TOP_PERCENTILE)), _TINY)
        norm = LogNorm(top / 10**decades, top, clip=True) if decades else Normalize()
        shapes = PolyCollection(
            list(self.corners / unit),
            array=means.clip(_TINY) if decades else means,
            norm=norm,
            antialiased=False,
            linewidth=0,
            cmap=cmap,
        )
        axes.add_collection(shapes)
        axes.margins(0.01)
        axes.autoscale_view()
        axes.figure.colorbar(shapes, ax=axes, label=label)
