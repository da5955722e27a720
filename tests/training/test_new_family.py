"""A family of laws is one small class, and then trains on every kind of data."""

from dataclasses import dataclass

import flowline_shelf
import numpy as np
import pytest

import rheoexport
from rheoexport.graph.expr import variable
from rheoexport.training import Slab, learn, synthesize
from rheoexport.training.models import MODELS
from rheoexport.training.models.protocol import Model, TrialLaw
from rheoexport.training.models.scales import Scales


@dataclass(frozen=True)
class Toy(Model):
    """τ = exp(a) (s / s₀)^m, with the weights a and m."""

    scales: Scales

    @classmethod
    def starts(cls, guess, options):
        return [TrialLaw(cls(guess.scales), np.array([guess.scales.log_stress, 0.5]))]

    def graph(self, weights):
        (a, m), s = weights, variable("strain_rate")
        stress = (a + m * (s.log() - self.scales.log_rate)).exp()
        psi, potential = stress / s, 2 * stress * s / (m + 1)
        outputs = {"psi": psi, "viscosity": psi / 2, "tangent": m * psi}
        return outputs | {"stress": stress, "potential": potential}


@pytest.mark.parametrize("kind", ["stress", "velocity", "simulation"])
def test_a_toy_family_trains_on(kind, monkeypatch, seed, tmp_path):
    monkeypatch.setitem(MODELS, "toy", Toy)
    truth, options = rheoexport.laws.glen(n=2.5, rate_factor=1e-22), {}
    if kind == "simulation":
        velocity = flowline_shelf.exact(lambda stress: 1e-22 * stress**2.5)
        data = flowline_shelf.simulation(flowline_shelf.Shelf().run, velocity, 0.01, seed)
        options = {"start": flowline_shelf.START}
    else:
        data = synthesize(truth, Slab(200, 917), kind=kind, noise=0.01, seed=seed)
    law = learn(data, model="toy", ensemble=2, jobs=1, checkpoint=tmp_path / "fit", **options)
    provenance = law.metadata["provenance"]
    assert (provenance["model"], provenance["weights"], provenance["converged"]) == ("toy", 2, True)
    assert law.metadata["determination"]
    s = np.geomspace(*law.ranges["strain_rate"], 9)
    for each in (law, *law.members):
        assert each.stress(s) == pytest.approx(truth.stress(s), rel=0.03)
