"""`learn`: check the request, fit, add the ensemble, and export."""

import base64
import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from rheoexport.errors import ConvergenceWarning, InputError
from rheoexport.files import PathLike
from rheoexport.format.build import build_file
from rheoexport.format.file import encode
from rheoexport.format.metadata import MAX_MEMBERS
from rheoexport.graph.sampling import Points
from rheoexport.law import Law
from rheoexport.loading import load
from rheoexport.progress import progress_bar
from rheoexport.quantities import RATE
from rheoexport.training._checkpoint import Checkpoint
from rheoexport.training._convex import Convex
from rheoexport.training._determination import determination
from rheoexport.training._fitting import Fit, Fitter, Settings, sampled
from rheoexport.training._misfits import misfit_of
from rheoexport.training._parallel import one_thread, spread
from rheoexport.training.data.observations import Simulation
from rheoexport.training.data.records import Data, StressData, VelocityData, stack

_CHOICES = {
    "model": ("convex", "mlp"),
    "solver": ("batched", "firedrake"),
    "optimizer": ("lbfgs", "adam"),
}
_PRUNED_BELOW = 1e-5


def learn(
    data: Any,
    *,
    model: str = "convex",
    solver: str = "batched",
    start: Law | StressData | PathLike | None = None,
    seed: int = 0,
    ensemble: int = 0,
    optimizer: str = "lbfgs",
    max_evaluations: int = 20_000,
    l1: float | None = None,
    monotonicity: float | None = None,
    name: str = "learned",
    checkpoint: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> Law:
    """Learn a law from `data`.

    Args:
        data: `StressData`, `VelocityData`, anything that `read_data` takes, or one or more
            `Simulation` that share the law.
        model: ``"convex"``, which sizes itself, or the paper's ``"mlp"``.
        solver: ``"batched"`` or ``"firedrake"``, for `VelocityData`.
        start: a law, or stress data, to start from. Only a `Simulation` needs one.
        ensemble: how many refits on resampled data to store with the law, for its band.
        optimizer: ``"lbfgs"`` or ``"adam"``.
        l1, monotonicity: the weights of the ``mlp``'s penalties, beside the mean squared misfit.
            By default they follow the noise in the data.
        checkpoint: a file for the fit's best state. The same call resumes from it, and removes it
            once the fit has converged.
        jobs: processes for the ensemble; by default one per core. Under mpiexec the ranks serve.

    A fit that runs out of evaluations gives its best law and a `ConvergenceWarning`.
    """
    settings = Settings(model, solver, optimizer, seed, max_evaluations, l1, monotonicity)
    _check_settings(settings, ensemble, jobs)
    if start is not None and not isinstance(start, StressData):
        start = load(start)
    listed = list(data) if isinstance(data, list | tuple) else [data]
    source: Any
    if listed and all(isinstance(item, Simulation) for item in listed):
        from rheoexport.training._simulated import SimulatedSource

        source = SimulatedSource(listed, start, settings)
    else:
        source = TableSource(data, start)
    begun = start and (start.metadata["digest"] if isinstance(start, Law) else start.digest())
    # More evaluations, or more members, may be asked of an earlier run.
    identity = [source.digest, begun, asdict(replace(settings, max_evaluations=0))]
    kept = Checkpoint(checkpoint, identity)
    try:
        with one_thread(), progress_bar(progress) as update:
            fit = source.fit(Fitter(settings, kept, update))
            update("Checking the export", None)
            description = source.describe(fit)
            description["provenance"] |= {
                "settings": asdict(settings),
                "seed": seed,
                "start": begun,
            }
            law = _export(fit, description | {"name": name})
            members = dict(kept.state.get("members", {})) if fit.converged else {}
            wanted = [k for k in range(ensemble * fit.converged) if str(k) not in members]
            refit = partial(_member, source, settings, fit, description | {"name": name})
            in_turn = ((k, refit(k)) for k in wanted)
            for k, member in spread(refit, wanted, jobs) if source.parallel else in_turn:
                members[str(k)] = base64.b64encode(member.file.data).decode()
                kept.update(members=dict(members))
                update(f"Ensemble: {len(members)} of {ensemble}", len(members) / ensemble)
    except BaseException:
        kept.write()
        raise
    if not fit.converged:
        kept.write()
        message = f"the fit did not converge in {max_evaluations} evaluations; allow it more."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return law
    kept.remove()
    return _with_members(law, [Law(base64.b64decode(members[str(k)])) for k in range(ensemble)])


class TableSource:
    """Stress or velocity data, as `learn` uses them."""

    parallel = True

    def __init__(self, data: Any, start: Law | StressData | None) -> None:
        if not isinstance(data, StressData | VelocityData):
            from rheoexport.training.data.tables import read_data

            data = read_data(data)
            for note in data.notes:
                warnings.warn(note, stacklevel=3)
        self.data: Data = data
        self.start, self.digest = start, data.digest()
        needed = 3 + sum(np.ptp(x) > 0 for x in data.parameters.values() if len(x))
        along = data.strain_rate if isinstance(data, StressData) else data.y
        if len(data) < needed or (isinstance(data, StressData) and np.ptp(along) == 0):
            raise InputError(
                f"a law needs at least {needed} rows and more than one strain rate; the data have "
                f"{len(data)} usable rows."
            )
        if start is not None:
            check_start(start, {n: data.units[n] for n in ("stress", *data.parameters)})

    def fit(self, fitter: Fitter) -> Fit:
        return fitter.fit(self.data, self.start)

    def refit(self, settings: Settings, fit: Fit, member: int) -> Fit:
        return Fitter(settings).refit(self.data, fit, member)

    def describe(self, fit: Fit) -> dict[str, Any]:
        data, sample = self.data, sampled(self.data, 0)
        misfit, probe = misfit_of(data), misfit_of(sample)
        errors = misfit.errors(fit.model, fit.weights)
        probe.errors(fit.model, fit.weights)
        scales = fit.model.scales
        if isinstance(fit.model, Convex):
            scales = replace(scales, ranges=misfit.ranges(misfit.trained_rates(fit.noise)))
        noise = fit.noise * math.sqrt(len(sample) / len(data))
        provenance = {
            "data_sha256": self.digest,
            "rows": len(data),
            "notes": list(data.notes),
            "loss": "stress" if isinstance(data, StressData) else "velocity",
            "misfit": float(np.sqrt(np.mean(errors**2))),
        }
        return {
            "units": data.units,
            "ranges": scales.ranges,
            "thickness": data.thickness,
            "determination": determination(probe, scales, noise),
            "provenance": provenance | data.constants(),
        }


def check_start(start: Law | StressData, units: dict[str, str]) -> None:
    for name in ("stress", *start.parameters):
        if units.get(name) != start.units[name]:
            found = f"[{units[name]}]" if name in units else "missing"
            raise InputError(
                f"the start has {name} in [{start.units[name]}], and in the data it is {found}. "
                "Start from a law with the data's units and parameters."
            )


def _check_settings(settings: Settings, ensemble: int, jobs: int | None) -> None:
    for name, choices in _CHOICES.items():
        if getattr(settings, name) not in choices:
            raise InputError(f"{name} is {' or '.join(choices)}, not {getattr(settings, name)!r}.")
    if ensemble != 0 and not 2 <= ensemble <= MAX_MEMBERS:
        raise InputError(f"an ensemble has 2 to {MAX_MEMBERS} members; 20 is a good size.")
    if settings.seed < 0 or settings.max_evaluations < 1 or (jobs is not None and jobs < 1):
        raise InputError("seed must be at least 0, and max_evaluations and jobs at least 1.")
    penalties = [x for x in (settings.l1, settings.monotonicity) if x is not None]
    if penalties and (settings.model != "mlp" or not all(0 <= x < math.inf for x in penalties)):
        raise InputError("l1 and monotonicity are weights of at least 0, for the mlp model only.")


def _export(fit: Fit, description: dict[str, Any]) -> Law:
    model, weights = fit.model, fit.weights
    size = (
        {"model": "convex", "terms": model.terms} if isinstance(model, Convex) else {"model": "mlp"}
    )
    if not isinstance(model, Convex):
        weights = np.where(np.abs(weights) < _PRUNED_BELOW, 0.0, weights)

    def torch_psi(points: Points) -> np.ndarray:
        s, columns = points[RATE], {name: points[name] for name in model.scales.parameters}
        log_psi, _ = model.evaluate(torch.from_numpy(weights), s[:, None], stack(columns, len(s)))
        return np.asarray(log_psi.exp()[:, 0].numpy())

    provenance = (
        description["provenance"]
        | size
        | {
            "weights": int(np.count_nonzero(weights)),
            "converged": fit.converged,
            "evaluations": len(fit.history),
            "versions": {"torch": str(torch.__version__), "numpy": np.__version__},
        }
    )
    graph, error = model.graph(weights)
    described: dict[str, Any] = description | {"provenance": provenance, "potential_error": error}
    return Law(build_file(graph, reference=torch_psi, **described))


def _member(source: Any, settings: Settings, fit: Fit, description: dict[str, Any], k: int) -> Law:
    refit = source.refit(settings, replace(fit, history=[]), k)
    provenance = {key: x for key, x in description["provenance"].items() if key != "misfit"}
    own = {
        "name": f"{description['name'][:180]} member {k}",
        "provenance": provenance | {"member": k},
    }
    return _export(refit, description | own)


def _with_members(law: Law, members: Sequence[Law]) -> Law:
    if failed := [k for k, m in enumerate(members) if not m.metadata["provenance"]["converged"]]:
        warnings.warn(f"the refits {failed} did not converge.", ConvergenceWarning, stacklevel=3)
    files = [member.file.data for member in members]
    return Law(encode(law.graph, law.file.metadata, files)) if members else law
