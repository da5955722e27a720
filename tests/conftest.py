import os
import shutil
from pathlib import Path

import pytest
import quick_kernels

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).parent.parent


def pytest_configure(config):
    quick_kernels.collect_garbage_less_often()
    if config.pluginmanager.has_plugin("cacheprovider"):
        quick_kernels.configure(config.cache.mkdir("kernels"))


def pytest_addoption(parser):
    parser.addoption(
        "--seed", type=int, default=0, help="of the noise and weights in fitting tests"
    )


@pytest.fixture(scope="session")
def seed(request):
    """A test that takes this must pass whatever its value."""
    return request.config.getoption("seed")


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return folder


def on_this_workers_core():
    """A prefix that keeps a command on one core, if pytest's other workers have the rest.

    Ranks that compete with a busy process wait a time slice at every exchange. On one core
    they hand over to each other at once, which is several times faster.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker is None or not shutil.which("taskset"):
        return []
    cores = sorted(os.sched_getaffinity(0))
    return ["taskset", "--cpu-list", str(cores[int(worker.removeprefix("gw")) % len(cores)])]


@pytest.fixture(scope="session")
def mpiexec():
    """Run ``python ARGS...`` on two MPI ranks and return its standard output.

    With `fails`, it must stop with an error, and its standard error is returned.
    """
    import subprocess
    import sys

    def run(*args, ranks=2, fails=False):
        # A parent that has initialised MPI leaves variables that would confuse a new mpiexec.
        env = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "ORTE_"))}
        env |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        launcher = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
        yielding = ["--mca", "mpi_yield_when_idle", "1"]
        command = [*on_this_workers_core(), *launcher, *yielding, sys.executable, *map(str, args)]
        result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)
        assert (result.returncode != 0) == fails, result.stdout + result.stderr
        return result.stderr if fails else result.stdout

    return run


@pytest.fixture(scope="session")
def learned(seed):
    """A convex law and a network, learned from stresses of the normalised Glen's law."""
    from rheoexport.training import learn, synthesize

    data = synthesize("glen-normalised", kind="stress", noise=0.05, seed=seed)
    return {model: learn(data, model=model, name=model, seed=seed) for model in ("convex", "mlp")}


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in a scratch folder. Gives its exit status and all that it printed."""
    import signal
    import sys
    import warnings

    from rheoexport.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["rheoexport", *map(str, args)])
        handler = signal.getsignal(signal.SIGTERM)
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        signal.signal(signal.SIGTERM, handler)
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run
