"""The sparse prior on a mesh, against Matérn's covariance in closed form."""

import firedrake as fd
import numpy as np
import pytest
from scipy.sparse.linalg import splu
from scipy.special import kv

from rheoexport.adapters.common.sampling import simplices_of
from rheoexport.training.sources.matern import Matern
from rheoexport.training.sources.noise import Size

SIZE, LENGTH = 0.7, 0.15
MESHES = {
    "line": lambda: fd.UnitIntervalMesh(200),
    "extruded line": lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(200), 2),
    "triangles": lambda: fd.UnitSquareMesh(60, 60),
    "quadrilaterals": lambda: fd.UnitSquareMesh(60, 60, quadrilateral=True),
    "extruded triangles": lambda: fd.ExtrudedMesh(fd.UnitSquareMesh(60, 60), 1),
}


def covariances(mesh, place, stretch=()):
    """Of each vertex with the one that is nearest to a place, and their offsets."""
    sizes = [Size.given(str(k), x) for k, x in enumerate([SIZE, LENGTH, *stretch])]
    root = splu(Matern(mesh, *sizes[:2], tuple(sizes[2:])).precision_root({}).tocsc())
    nearest = np.linalg.norm(mesh.vertices - place, axis=1).argmin()
    unit = 1.0 * (np.arange(len(mesh.vertices)) == nearest)
    return root.solve(root.solve(unit, "T")), mesh.vertices - mesh.vertices[nearest]


def matern(offsets):
    distances = np.linalg.norm(offsets, axis=1).clip(min=1e-9) / LENGTH
    if offsets.shape[1] == 1:
        return SIZE**2 * (1 + 3**0.5 * distances) * np.exp(-(3**0.5) * distances)
    return SIZE**2 * 2**0.5 * distances * kv(1, 2**0.5 * distances)


@pytest.mark.parametrize("kind", MESHES)
def test_the_covariance_is_materns_inside_and_the_variance_nearly_so_at_the_edge(kind):
    mesh = simplices_of(MESHES[kind]())
    assert mesh.volumes.sum() == pytest.approx(1)
    found, offsets = covariances(mesh, 0.5)
    assert found == pytest.approx(matern(offsets), abs=0.03 * SIZE**2)
    edge = covariances(mesh, [0.0, 0.5][: mesh.vertices.shape[1]])[0]
    assert 0.6 < edge.max() / SIZE**2 < 1.2


@pytest.mark.parametrize("stretch, angle", [((2, 1), 0), ((1, 2), np.pi / 4)])
def test_a_stretch_makes_the_correlation_longer_in_one_direction(stretch, angle):
    found, offsets = covariances(simplices_of(MESHES["triangles"]()), 0.5, stretch)
    turned = offsets @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    assert found == pytest.approx(matern(turned * [0.5**0.5, 2**0.5]), abs=0.05 * SIZE**2)
