"""Sea-ice stresses as the literature writes them, to test the closure against."""

import firedrake as fd
import numpy as np


def hibler(u, H, A, delta_min=2e-9):
    ε, P, e = fd.sym(fd.grad(u)), 27500 * H * fd.exp(-20 * (1 - A)), 2
    squares = (ε[0, 0] ** 2 + ε[1, 1] ** 2) * (1 + e**-2) + 4 * e**-2 * ε[0, 1] ** 2
    zeta = P / (2 * fd.sqrt(squares + 2 * ε[0, 0] * ε[1, 1] * (1 - e**-2) + delta_min**2))
    eta = zeta / e**2
    return 2 * eta * ε + ((zeta - eta) * fd.tr(ε) - P / 2) * fd.Identity(2)


def de_diego_and_stadler(u, H, A):
    D, p, e = fd.sym(fd.grad(u)), 2000 * H * fd.exp(-20 * (1 - A)), 2
    S = fd.dev(D)
    delta = fd.sqrt(fd.inner(S, S) / 2 / e**2 + fd.tr(D) ** 2 + 2.5e-6**2)
    return (p / delta * fd.tr(D) - p) * fd.Identity(2) + p / (2 * e**2 * delta) * S


def plastic_stress(curve, divergence, shear):
    """The point (σ_I, σ_II) of a yield `curve` that does the most work on a flow, by search.

    `curve` has the σ_I and σ_II of many points, and `shear` is twice the strain rate s.
    """
    best = (curve[0] * divergence + curve[1] * shear).argmax()
    return curve[0][best], curve[1][best]


def ellipse(normal, P, k, e=2.0):
    """σ_II on the ellipse with a tensile strength, of König Beatty and Holland (2010)."""
    half = P * (1 + k) / 2
    return np.sqrt(np.clip(half**2 - (normal + P * (1 - k) / 2) ** 2, 0, None)) / e


def teardrop(normal, P, k):
    """σ_II on the teardrop of Zhang and Rothrock (2005)."""
    return (k * P - normal) * np.sqrt(np.clip(1 + normal / P, 0, None))
