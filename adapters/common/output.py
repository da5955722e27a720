"""Fields of a 2D mesh, cell by cell, for ParaView and for maps. The first rank does the writing."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from rheoexport.adapters.common.sampling import discontinuous, gathered, local_values
from rheoexport.errors import InputError
from rheoexport.files import PathLike, atomic


def on_root(mesh: Any, action: Callable[[], Any]) -> None:
    """Run `action` on the first rank. The others wait for it, and fail with it."""
    failure = None
    if mesh.comm.rank == 0:
        try:
            action()
        except Exception as error:
            failure = error
    if failure := mesh.comm.bcast(failure):
        raise failure


def write(mesh: Any, path: PathLike, writer: Callable[[Path], Any]) -> None:
    def action() -> None:
        with atomic(path) as scratch:
            writer(scratch)

    on_root(mesh, action)


class Cells:
    """Values by cell and corner, with the cells in an order that does not depend on the ranks."""

    def __init__(self, mesh: Any) -> None:
        self.mesh, self._element = mesh, discontinuous(mesh, 1)
        nodes = fd.FunctionSpace(mesh, self._element).cell_node_list[: mesh.cell_set.size]
        self._nodes = nodes if nodes.shape[1] == 3 else nodes[:, [0, 1, 3, 2]]
        self._order: Any = slice(None)
        corners = self.values(fd.SpatialCoordinate(mesh))
        centres = corners.mean(axis=1)
        self._order = np.lexsort((centres / np.abs(corners).max()).round(10).T)
        self.corners, self.centres = corners[self._order], centres[self._order]

    def values(self, expression: Any) -> np.ndarray:
        local = local_values(expression, self.mesh, self._element)[self._nodes]
        return gathered(self.mesh, local)[self._order]

    def write_vtu(self, path: PathLike, fields: Mapping[str, Any]) -> None:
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
        write(self.mesh, path, lambda scratch: grid.write(scratch, "vtu"))

    def draw(
        self,
        axes: Any,
        values: np.ndarray,
        label: str,
        *,
        unit: float = 1.0,
        decades: float = 0,
        **style: Any,
    ) -> None:
        """A map of cell means, with lengths over `unit`; logarithmic if given its `decades`."""
        means = values.mean(axis=1)
        top = max(float(np.percentile(means, 99)), 1e-300)
        norm = (
            LogNorm(top / 10**decades, top, clip=True)
            if decades
            else Normalize(style.pop("vmin", None), style.pop("vmax", None))
        )
        shapes = PolyCollection(
            list(self.corners / unit),
            array=means.clip(1e-300) if decades else means,
            norm=norm,
            antialiased=False,
            linewidth=0,
            **style,
        )
        axes.add_collection(shapes)
        axes.margins(0.01)
        axes.autoscale_view()
        axes.figure.colorbar(shapes, ax=axes, label=label)
