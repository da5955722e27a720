"""Small tables with known numbers, for the tests of the reader."""

import numpy as np
import pytest

YEAR = 365.25 * 86400
CLEAN = "shear_rate [1/s],stress [Pa],temperature [degC]\n0.5,12.5,20\n2,40.25,20\n8,1250.5,-30\n"
RATES = [0.0625, 0.25, 1, 2.25, 4, 9, 16, 25, 64, 100]


def assert_clean(data):
    assert data.strain_rate == pytest.approx([0.25, 1, 4])
    assert data.stress == pytest.approx([12.5, 40.25, 1250.5])
    assert data.parameters["temperature"] == pytest.approx([293.15, 293.15, 243.15])
    assert data.units["stress"] == "Pa"


def headed(header):
    return header + CLEAN[CLEAN.index("\n") :]


def sweep(form, factor=1.0):
    """Rows of a gel with τ = 10 √γ̇ Pa, times `factor`. `form` has the fields k, t, g, tau, eta."""
    return _rows(form, [(g, 10 * factor * g**0.5) for g in RATES])


def hold(form, rate=100):
    """Rows of a stress that decays at one rate."""
    return _rows(form, [(rate, 200 - 10 * k) for k in range(6)])


def _rows(form, points):
    rows = enumerate(points, 1)
    return "\n".join(form.format(k=k, t=10 * k, g=g, tau=x, eta=x / g) for k, (g, x) in rows)


def lines(*parts):
    return "\n".join(parts) + "\n"


def assert_gel(data, factors=(1,), **parameters):
    """The data are one `sweep` for each of the `factors`, with these values of the parameters."""
    assert 2 * data.strain_rate == pytest.approx(RATES * len(factors))
    assert data.stress == pytest.approx(np.outer(factors, 10 * np.sqrt(RATES)).ravel())
    assert data.units["stress"] == "Pa"
    assert set(data.parameters) == set(parameters)
    for name, values in parameters.items():
        assert data.parameters[name] == pytest.approx(np.repeat(values, len(RATES)))
