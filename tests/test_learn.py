"""Learning from tables: accuracy, options, uncertainty and resuming."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rheoexport
from rheoexport import ConvergenceWarning, InputError
from rheoexport.training import Slab, StressData, _learn, learn, predict, synthesize

sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))
import unseen_laws
from paper_measures import PUBLISHED, errors

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")


def stresses(law):
    return np.array(law.metadata["check_values"]["stress"])


@pytest.mark.parametrize("seed", range(3))
def test_glens_constants_come_back_from_noisy_velocities(seed):
    glen = rheoexport.validate(
        learn(synthesize("glen-normalised", noise=0.05, seed=seed)), "glen-normalised"
    ).glen
    print(glen["n"])
    assert glen["n"] == pytest.approx(3, rel=0.02)
    assert glen["activation_energy"] == pytest.approx(3 * 2405 * 8.314, rel=0.05)
    assert glen["rate_factor"] == pytest.approx(np.exp(-3 * 2405 * (1 / 263 - 1 / 273)), rel=0.15)


@pytest.mark.parametrize("kind", ["stress", "velocity"])
def test_sea_ice_beats_the_published_errors(kind):
    law = learn(synthesize("viscous-plastic", "ocean-shear", kind=kind, noise=0.01, seed=1))
    assert errors(law, "ocean-shear")["stress"] < PUBLISHED["ocean-shear", kind, 0.01][0]
    assert (law.thickness, law.units["stress"]) == (2, "N/m")


@pytest.mark.parametrize("truth", unseen_laws.LAWS, ids=lambda f: f.__name__)
def test_unseen_laws_are_recovered(truth):
    assert unseen_laws.recover(truth, seed=11)[1] < 0.02


@pytest.mark.parametrize(
    ("name", "limit"), [("carbopol", 0.02), ("micelles", 0.02), ("emulsion", 0.06)]
)
def test_measured_series_are_fitted(name, limit):
    data = unseen_laws.series(name)
    assert unseen_laws.misfit(learn(data), data) < limit


def test_a_curve_left_out_is_predicted():
    law = learn(unseen_laws.series("carbopol", [20, 30]))
    assert unseen_laws.misfit(law, unseen_laws.series("carbopol", [40])) < 0.1


@pytest.mark.parametrize(
    "psi",
    [
        lambda s: 7.0,
        lambda s: 30 * s**0.6,
        lambda s: 0.02 / np.hypot(s, 1e-5) + 0.5,
        lambda s: s**-0.85,
    ],
    ids=["newtonian", "thickening", "bingham", "n = 6.7"],
)
def test_other_fluids_come_back_from_slab_velocities(psi):
    cases = {"slope": [0.03, 0.05, 0.1, 0.2, 0.4]}
    law = learn(synthesize(psi, cases=cases, noise=0.01, points=20))
    s = np.geomspace(*law.ranges["strain_rate"], 30)[8:]
    assert law.parameters == ()
    assert law.psi(s) == pytest.approx(psi(s) + 0 * s, rel=0.05)


def test_the_network_passes_its_checks(learned):
    report = rheoexport.validate(learned["mlp"], "glen-normalised", tolerance=0.1)
    assert report.passed
    assert 0 < learned["mlp"].metadata["potential_error"] < 1e-3


def test_the_penalties_of_the_network():
    s = np.geomspace(0.01, 100, 40)
    data = StressData(s, s / (1 + s**2) + 0.01 * s)  # a stress that falls in the middle
    free, held, sparse = (
        learn(data, model="mlp", l1=l1, monotonicity=m)
        for l1, m in ((1e-4, 0), (1e-4, 1e4), (1e-1, 0))
    )
    assert free.tangent(s).min() < 0 < held.tangent(s).min()
    assert not rheoexport.validate(free).passed
    assert sparse.metadata["provenance"]["weights"] < free.metadata["provenance"]["weights"] / 2


def test_the_firedrake_solver_and_starts_reach_the_same_law():
    data = synthesize("glen-normalised", noise=0.01)
    plain = learn(data)
    from_stress = synthesize("glen-normalised", kind="stress", noise=0.1)
    for options in (
        {"solver": "firedrake"},
        {"start": "glen-normalised"},
        {"start": from_stress},
        {"optimizer": "adam"},
    ):
        assert predict(learn(data, **options), data) == pytest.approx(
            predict(plain, data), rel=2e-3
        )
    with pytest.raises(InputError, match=r"start has stress in \[Pa\]"):
        learn(data, start="glen")


def test_uncertainty_weights_the_rows():
    s = np.geomspace(1, 100, 40)
    spoilt = np.arange(40) % 4 == 0
    data = StressData(
        s, np.sqrt(s) * np.where(spoilt, 2, 1), uncertainty=np.sqrt(s) * np.where(spoilt, 5, 0.01)
    )
    assert learn(data).stress(25.0) == pytest.approx(5, rel=2e-3)


def test_an_unknown_basal_speed_is_fitted():
    data = synthesize("glen-normalised", noise=0.01)
    slip = np.repeat(data.velocity[9::10] * np.linspace(0.2, 3, 15), 10)
    law = learn(replace(data, problem=Slab(sliding=True), velocity=data.velocity + slip))
    assert law.stress(1e-6, temperature=273) == pytest.approx(1e-2, rel=0.02)


def test_a_long_table_is_used_whole():
    generator = np.random.default_rng(0)
    s = np.exp(generator.uniform(-5, 5, 120_000))
    law = learn(StressData(s, s**0.4 * np.exp(0.2 * generator.standard_normal(len(s)))))
    assert law.stress([0.1, 1, 10]) == pytest.approx(np.array([0.1, 1, 10]) ** 0.4, rel=2e-3)


def test_free_drift_is_reported_as_poorly_determined():
    def poor(kind):
        return rheoexport.validate(
            learn(synthesize("viscous-plastic", "ocean-shear", kind=kind, noise=0.05))
        ).warnings

    assert any(
        "concentration 0.8, the law is poorly determined" in w and "e-05 1/s" in w
        for w in poor("velocity")
    )
    assert not any("e-05 1/s" in w for w in poor("stress"))


def test_an_ensemble_is_the_same_on_one_core_two_cores_and_two_ranks(tmp_path, mpiexec):
    synthesize("glen-normalised", kind="stress", noise=0.1).save(tmp_path / "data.csv")
    laws = [learn(tmp_path / "data.csv", ensemble=5, jobs=jobs, name="law") for jobs in (1, 2)]
    printed = mpiexec(
        "-m",
        "rheoexport",
        "learn",
        tmp_path / "data.csv",
        "-o",
        tmp_path / "law.onnx",
        "--ensemble",
        5,
    )
    assert printed.count("Wrote") == 1
    laws.append(rheoexport.load(tmp_path / "law.onnx"))
    assert len({law.metadata["digest"] for law in laws}) == 1
    low, high = laws[0].band(1e-6, temperature=263)
    assert (
        0.9 * high < low < rheoexport.load("glen-normalised").stress(1e-6, temperature=263) < high
    )
    assert len({stresses(member)[2] for member in laws[0].members}) == 5
    assert rheoexport.validate(laws[0].members[3]).passed
    assert len(laws[0].scaled(strain_rate=1, stress=1e6).members) == 5


def test_an_unconverged_fit_says_so_and_resumes(tmp_path):
    data, kept = synthesize("glen-normalised", kind="stress", noise=0.1), tmp_path / "fit.json"
    misfits = []
    for _ in range(2):
        with pytest.warns(ConvergenceWarning):
            law = learn(data, model="mlp", max_evaluations=30, checkpoint=kept)
        misfits.append(law.metadata["provenance"]["misfit"])
    assert misfits[1] < misfits[0]
    assert "converged" in [
        check.name for check in rheoexport.validate(law).checks if not check.passed
    ]
    with pytest.warns(UserWarning, match="starts afresh"):
        learn(data, checkpoint=kept)
    assert len(list(tmp_path.glob("fit.json.*"))) == 1


def test_an_interrupted_ensemble_keeps_its_members(tmp_path, monkeypatch):
    data, kept = synthesize("glen-normalised", kind="stress", noise=0.1), tmp_path / "fit.json"
    whole, member, calls = learn(data, ensemble=4, jobs=1), _learn._member, []

    def interrupt_once(*args):
        calls.append(args[-1])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return member(*args)

    monkeypatch.setattr(_learn, "_member", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        learn(data, ensemble=4, jobs=1, checkpoint=kept)
    assert learn(data, ensemble=4, jobs=1, checkpoint=kept).metadata == whole.metadata
    assert calls == [0, 1, 2, 2, 3]
    assert not kept.exists()


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    """The sample holds a finished fit and one member. It is never regenerated."""
    kept = tmp_path / "fit.json"
    kept.write_bytes((Path(__file__).parent / "formats" / "v1_checkpoint.json").read_bytes())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        law = learn(
            StressData([1, 8, 27, 64, 125], [1, 2, 3, 4, 5]), ensemble=2, jobs=1, checkpoint=kept
        )
    assert [member.name for member in law.members] == ["sample member 0", "learned member 1"]
    assert law.stress(27.0) == pytest.approx(3, rel=1e-3)
