"""A Matérn prior with a value at each vertex of a mesh, and a sparse precision matrix.

The field m solves the stochastic equation (κ² − div H grad) m = white noise, in linear finite
elements with a lumped mass (Lindgren, Rue and Lindström 2011). Its order is ν = 2 − d/2 in d
dimensions, and κ = √(2ν) / length. A Robin condition keeps its variance nearly the same at the
boundary as inside (Roininen, Huttunen and Lasanen 2014).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.linalg import expm

from rheoexport.adapters.common.simplices import Simplices
from rheoexport.training.sources.noise import Size, Sizes

_STRETCHES = np.array([[[1.0, 0.0], [0.0, -1.0]], [[0.0, 1.0], [1.0, 0.0]]])
_ROBIN = 1.42  # the normal derivative is −κ m over this


@dataclass(frozen=True, eq=False)
class Matern:
    """A field on a `mesh`, with the standard deviation `size` and the correlation `length`.

    Args:
        stretch: in a plane, how many times longer the correlation is along x than along y, and
            along one diagonal than along the other.
    """

    mesh: Simplices
    size: Size
    length: Size
    stretch: tuple[Size, ...] = ()

    @property
    def places(self) -> np.ndarray:
        return self.mesh.vertices

    @property
    def sizes(self) -> tuple[Size, ...]:
        return (self.size, self.length, *self.stretch)

    def precision_root(self, sizes: Sizes) -> scipy.sparse.sparray:
        """A square matrix R for which R m is standard normal."""
        mesh, dimension = self.mesh, self.mesh.cells.shape[1] - 1
        order, fluxes = 2 - dimension / 2, mesh.gradients
        kappa = math.sqrt(2 * order) * math.exp(-self.length.log(sizes))
        if self.stretch:
            logs = [size.log(sizes) for size in self.stretch]
            fluxes = fluxes @ expm(np.tensordot(logs, _STRETCHES, 1))
        products = fluxes @ mesh.gradients.transpose(0, 2, 1)
        # A face has the area d · volume · |gradient of the opposite corner|, and d vertices.
        faces = mesh.on_boundary * np.sqrt(products.diagonal(axis1=1, axis2=2))
        robin = kappa / _ROBIN * (faces.sum(axis=1, keepdims=True) - faces)
        own = (kappa**2 / (dimension + 1) + robin)[..., None] * np.eye(dimension + 1)
        variance = math.gamma(order) / (4 * math.pi) ** (dimension / 2) / kappa ** (2 * order)
        gains = math.exp(-self.size.log(sizes)) * np.sqrt(variance / mesh.masses)
        entries = (gains[mesh.cells] * mesh.volumes[:, None])[..., None] * (products + own)
        rows, columns = np.broadcast_arrays(mesh.cells[..., None], mesh.cells[:, None])
        return scipy.sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))
