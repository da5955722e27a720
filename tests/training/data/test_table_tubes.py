"""Capillary and pipe data, whose flow rates come from a quadrature of the true law."""

import numpy as np
import pytest
from flow_tables import lines
from scipy.integrate import quad

from rheoexport import InputError
from rheoexport.training import learn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAWS = {  # the shear rate at a stress, and the range of stresses at the wall
    "thinning": (lambda tau: (tau / 300) ** 2.5, (300, 6000)),
    "thickening": (lambda tau: (tau / 20) ** 0.7, (100, 1e5)),
    "plateau": (lambda tau: tau / 2000 * (1 + (tau / 8000) ** 2), (1e3, 1e5)),
    "yield": (lambda tau: (np.maximum(tau - 200, 0) / 30) ** 2, (230, 1500)),
}
DIAMETER = 2e-3


def apparent_rates(law, stresses):
    return np.array([4 / x**3 * quad(lambda t: t * t * law(t), 0, x)[0] for x in stresses])


def pipe(law, stresses, length=0.5, entrance=0.0):
    """Rows of pressure drop in bar, and flow rate in mL/min."""
    flows = apparent_rates(law, stresses) * np.pi * DIAMETER**3 / 32 * 6e7
    drops = 4 * stresses * (length / DIAMETER + entrance) / 1e5
    return [f"{p},{q}" for p, q in zip(drops, flows, strict=True)]


@pytest.mark.parametrize("name", LAWS)
def test_pressure_and_flow_rate_give_the_true_curve(read, name):
    law, ends = LAWS[name]
    stresses = np.geomspace(*ends, 14)
    text = lines("Pressure drop (bar),Q (mL/min)", *pipe(law, stresses))
    data = read(text, constants={"diameter": "2mm", "length": "50cm"})
    assert data.stress == pytest.approx(stresses)
    rates = 2 * data.strain_rate  # each is the true one for a stress within 0.5 % of its own
    assert (law(0.995 * stresses) < rates).all() and (rates < law(1.005 * stresses)).all()
    assert "Rabinowitsch" in " ".join(data.notes)
    with pytest.raises(InputError, match="--set diameter=VALUE"):
        read(text)


@pytest.mark.parametrize("name", ["thinning", "plateau"])
def test_noisy_apparent_rates_give_the_law(read, name, seed):
    law, ends = LAWS[name]
    stresses = np.geomspace(*ends, 20)
    measured = stresses * np.random.default_rng(seed).lognormal(0, 0.01, 20)
    rows = map("{},{}".format, apparent_rates(law, stresses), measured)
    learned = learn(read(lines("Apparent shear rate (1/s),Wall shear stress (Pa)", *rows)))
    assert learned.stress(law(stresses[2:-2]) / 2) == pytest.approx(stresses[2:-2], rel=0.03)


def test_dies_of_two_lengths_take_off_the_entrance(read):
    law, stresses = LAWS["thinning"][0], np.geomspace(300, 6000, 6)
    header = "Δp [bar],Flow rate [mL/min],L [mm],Radius [mm]"
    rows = [f"{x},{L},1" for L in (20, 60) for x in pipe(law, stresses, L / 1e3, entrance=4)]
    data = read(lines(header, *rows))
    assert data.stress == pytest.approx(np.tile(stresses, 2))
    assert 2 * data.strain_rate == pytest.approx(law(data.stress), rel=1e-3)
    assert "only 10 diameters long" in " ".join(read(lines(header, *rows[:6])).notes)


def test_a_corrected_rate_is_not_corrected_again(read):
    header = "Apparent shear rate (1/s),True shear rate (1/s),Stress (Pa)"
    assert read(lines(header, "4,5,1\n8,10,2")).strain_rate == pytest.approx([2.5, 5])


def test_turbulent_rows_warn(read):
    text = "Pressure gradient (Pa/m),Flow rate (L/s),D (mm)\n60,1,50\n200,2,50\n700,4,50"
    with pytest.warns(UserWarning, match="Reynolds"):
        read(text)
