"""Ensembles, checkpoints, and failures on one of several ranks."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import rheoexport
from rheoexport import ConvergenceWarning
from rheoexport.training import StressData, ensemble, learn, synthesize

FORMATS = Path(__file__).parents[1] / "formats"
pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")


def test_an_ensemble_is_the_same_on_one_core_two_cores_and_two_ranks(tmp_path, mpiexec, seed):
    synthesize("glen-normalised", kind="stress", noise=0.1, seed=seed).save(tmp_path / "data.csv")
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
    assert 0.8 * high < low < laws[0].stress(1e-6, temperature=263) < 0.999 * high
    assert len({member.stress(1e-6, temperature=263) for member in laws[0].members}) == 5
    assert rheoexport.validate(laws[0].members[3]).passed
    assert len(laws[0].scaled(strain_rate=1, stress=1e6).members) == 5


def test_an_unconverged_fit_says_so_and_resumes(tmp_path, seed):
    data = synthesize("glen-normalised", noise=0.01, seed=seed)
    kept = tmp_path / "fit.json"
    records = []
    for _ in range(2):
        with pytest.warns(ConvergenceWarning):
            law = learn(data, model="mlp", max_evaluations=30, checkpoint=kept)
        records.append(law.metadata["provenance"])
    assert records[1]["evaluations"] > records[0]["evaluations"] + 25
    assert records[1]["misfit"] != records[0]["misfit"]
    assert "converged" in [
        check.name for check in rheoexport.validate(law).checks if not check.passed
    ]
    with pytest.warns(UserWarning, match="starts afresh"):
        learn(data, checkpoint=kept)
    assert len(list(tmp_path.glob("fit.json.*"))) == 1


def test_an_interrupted_ensemble_keeps_its_members(tmp_path, monkeypatch):
    data, kept = synthesize("glen-normalised", kind="stress", noise=0.1), tmp_path / "fit.json"
    whole, member, calls = learn(data, ensemble=4, jobs=1), ensemble.fit_member, []

    def interrupt_once(*args):
        calls.append(args[-1])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return member(*args)

    monkeypatch.setattr(ensemble, "fit_member", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        learn(data, ensemble=4, jobs=1, checkpoint=kept)
    assert learn(data, ensemble=4, jobs=1, checkpoint=kept).metadata == whole.metadata
    assert calls == [0, 1, 2, 2, 3]
    assert not kept.exists()


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    """The sample holds a finished fit and one member. It is never regenerated."""
    kept = tmp_path / "fit.json"
    kept.write_bytes((FORMATS / "v1_checkpoint.json").read_bytes())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        law = learn(
            StressData([1, 8, 27, 64, 125], [1, 2, 3, 4, 5]), ensemble=2, jobs=1, checkpoint=kept
        )
    assert [member.name for member in law.members] == ["sample member 0", "learned member 1"]
    assert law.stress(27.0) == pytest.approx(3, rel=1e-3)


def test_an_unfinished_network_of_version_1_resumes(tmp_path):
    """The sample holds the network after 30 evaluations. It is never regenerated."""
    kept = tmp_path / "fit.json"
    kept.write_bytes((FORMATS / "v1_checkpoint_mlp.json").read_bytes())
    s = np.geomspace(1, 100, 30)
    data = StressData(s.round(3), (s**0.4 * (1 + 0.02 * np.sin(7 * np.arange(30)))).round(3))
    with pytest.warns(ConvergenceWarning) as caught:
        law = learn(data, model="mlp", max_evaluations=1, checkpoint=kept)
    assert len(caught) == 1
    assert law.stress(10.0) == pytest.approx(2.517163, rel=1e-6)


def grouped_rows():
    """Three samples of a gel, with an outlier, and no random numbers."""
    s, sample = np.tile(np.geomspace(0.1, 100, 12).round(3), 3), np.repeat([1, 2, 3], 12)
    error = 0.1 * (sample - 2) + 0.01 * np.sin(7 * np.arange(36)) + (np.arange(36) == 17)
    return StressData(s, ((2 + s**0.5) * np.exp(error)).round(3), groups={"sample": sample})


@pytest.mark.filterwarnings("ignore:.*outlier")
def test_a_checkpoint_of_version_2_and_a_law_with_groups_open(tmp_path):
    """The samples hold a finished fit with one member, and its law. They are never regenerated."""
    kept = tmp_path / "fit.json"
    kept.write_bytes((FORMATS / "v2_checkpoint.json").read_bytes())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*afresh")
        law = learn(
            grouped_rows(), errors={"strain_rate": "1%"}, ensemble=2, jobs=1, checkpoint=kept
        )
    assert [member.name for member in law.members] == ["sample member 0", "learned member 1"]
    for each in (law, rheoexport.load(FORMATS / "v1_groups.onnx")):
        assert each.metadata["provenance"]["wild_rows"] == [17]
        assert each.for_group(3).stress(4.0) == pytest.approx(4 * np.exp(0.1), rel=0.01)
        assert each.prediction_interval(4.0)[0] < each.band(4.0)[0] < 4


def test_an_unwritable_checkpoint_stops_every_rank(tmp_path, mpiexec):
    (tmp_path / "file").touch()
    script = f"""
from mpi4py import MPI
from rheoexport import InputError
from rheoexport.training import StressData, learn
try:
    learn(StressData([1, 8, 27, 64], [1, 2, 3, 4]), checkpoint={str(tmp_path / "file" / "fit")!r})
except InputError as error:
    print(MPI.COMM_WORLD.gather("cannot write" in str(error)) or "")
"""
    assert "[True, True]" in mpiexec("-c", script)


@pytest.mark.parametrize(
    ("others", "message"),
    [("pass", "on rank 1: no such file"), ("comm.barrier()", "Error on rank 1: .*no such file")],
    ids=["the others finish", "the others wait for it"],
)
def test_an_error_on_one_rank_stops_them_all(mpiexec, others, message):
    script = f"""
from rheoexport import mpi
comm, mpi._GRACE = mpi.world(), 2
with mpi.failing_together():
    if comm.rank == 1:
        raise OSError("no such file")
    {others}
"""
    assert re.search(message, mpiexec("-c", script, fails=True))
