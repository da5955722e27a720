"""From data to a law: fit it, judge it, export it, and add an ensemble."""

import warnings
from dataclasses import asdict
from typing import TYPE_CHECKING, cast

from rheoexport.errors import ConvergenceWarning, FindingWarning, InputError, MisfitWarning
from rheoexport.files import PathLike
from rheoexport.format.metadata import MAX_MEMBERS
from rheoexport.law import Law
from rheoexport.loading import load
from rheoexport.mpi import failing_together
from rheoexport.progress import Update, progress_bar
from rheoexport.training.data.records import StressData
from rheoexport.training.fitting.checkpoint import Checkpoint
from rheoexport.training.fitting.description import describe
from rheoexport.training.fitting.ensemble import fit_members, with_members
from rheoexport.training.fitting.export import export
from rheoexport.training.fitting.first_guess import check_start
from rheoexport.training.fitting.parallel import one_thread
from rheoexport.training.fitting.plot import plot_fit
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.fitting.stages import Stages
from rheoexport.training.objectives.choice import objective_for
from rheoexport.training.objectives.protocol import DataObjective
from rheoexport.validation.plot import check_figure

if TYPE_CHECKING:
    from rheoexport.training.fitting.joint import JointFit
    from rheoexport.training.objectives.simulation import SimulationObjective


def learn(
    data: object,
    *,
    model: str = "auto",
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
    controlled: str | None = None,
    accept_misfit: bool = False,
    plot: PathLike | None = None,
) -> Law:
    """Learn a law from `data`, by minimising χ² = Σ (relative error / noise)² plus a prior.

    The law is in SI, or dimensionless if the data are. A fit that does not converge gives its best
    law and a `ConvergenceWarning`; one that does not describe the data, a `MisfitWarning`.

    Args:
        data: `StressData`, `VelocityData`, anything that `read_data` takes, or one or more
            `Simulation` that share the law. Each `Unknown` of theirs is fitted too.
        model: ``"convex"``, whose stresses add; ``"mechanisms"``, whose strain rates add; or
            ``"free-form"``. Each sizes itself and is fitted by Gauss–Newton steps, and ``"auto"``
            takes the best. ``"mlp"`` is the paper's network, which the optimiser trains.
        solver: ``"batched"`` or ``"firedrake"``: what solves and differentiates `VelocityData`.
        start: a law, or stress data, to start from. Only a `Simulation` needs one.
        seed: of the network's first weights, the ensemble's resamples, and a long table's sample.
        ensemble: how many refits on resampled data to store with the law.
        optimizer: ``"lbfgs"`` or ``"adam"``. After Gauss–Newton it takes the steps that remain.
        max_evaluations: of the loss by the optimiser; and, for a `Simulation`, by the size search.
        l1, monotonicity: the weights of the ``mlp``'s penalties, beside the mean squared misfit.
            By default they follow the noise in the data.
        name: the law's name in its file.
        checkpoint: a file for the fit's best state. The same call resumes from it, and removes it
            once the fit has converged.
        jobs: processes for the ensemble; by default one per core. Under mpiexec the ranks serve.
        progress: whether to show a progress bar in a terminal or notebook.
        controlled: ``"rate"`` or ``"stress"``: which of a table's two the experiment set. The
            misfit is measured in the other. By default the rate, with a warning if that matters.
        accept_misfit: whether a law that grossly does not fit should still pass `validate`.
        plot: a file for a figure of the data, the fit, its band and the residuals.
    """
    settings = Settings(model, solver, optimizer, seed, max_evaluations, l1, monotonicity)
    if plot is not None:
        check_figure(plot)
    with failing_together(), one_thread(), progress_bar(progress) as update:
        given = start if start is None or isinstance(start, StressData) else load(start)
        objective = objective_for(data, given, solver, settings.family, controlled)
        _check_ensemble(ensemble, jobs, objective)
        begun = None
        if given is not None:
            check_start(given, objective.source.units)
            begun = given.digest() if isinstance(given, StressData) else given.metadata["digest"]
        kept = Checkpoint(checkpoint, objective, begun, settings)
        try:
            joint = _joint_fit(objective, given, settings, kept, update)
            screened, fit, evaluation = (
                joint.run() if joint else Stages(given, settings, kept, update).run(objective)
            )
            update("Judging the fit", None)
            description = describe(screened, fit, evaluation, name, seed, accept_misfit)
            asked = {"settings": asdict(settings), "seed": seed, "start": begun}
            description.provenance.update(asked, solves=dict(kept.solves))
            law = export(fit, description)
            if joint:
                joint.outcome.hand_back(law)
            if ensemble and fit.failure is None:
                members = fit_members(
                    screened,
                    fit,
                    description,
                    settings,
                    count=ensemble,
                    jobs=jobs,
                    checkpoint=kept,
                    report=lambda done: update(f"Ensemble: {done} of {ensemble}", done / ensemble),
                )
                law = with_members(law, members)
            if plot is not None:
                shown = evaluation if joint else objective.evaluate(fit.law, evaluation)
                plot_fit(law, objective, shown, kept.wild, plot)
        except BaseException:
            kept.write()
            raise
    verdict = description.findings.verdict
    if verdict and not verdict.fits:
        warnings.warn(verdict.message, MisfitWarning, stacklevel=2)
    for caution in description.findings.cautions:
        warnings.warn(caution, FindingWarning, stacklevel=2)
    if fit.failure is None:
        kept.remove()
    else:
        kept.write()
        warnings.warn(f"the fit did not converge: {fit.failure}.", ConvergenceWarning, stacklevel=2)
    return law


def _joint_fit(
    objective: DataObjective,
    start: Law | StressData | None,
    settings: Settings,
    kept: Checkpoint,
    update: Update,
) -> "JointFit | None":
    if not objective.has_unknowns:
        return None
    from rheoexport.training.fitting.joint import JointFit  # needs Firedrake

    if settings.optimizer != "lbfgs":
        warnings.warn("optimizer has no effect on a fit with unknowns.", stacklevel=3)
    return JointFit(cast("SimulationObjective", objective), start, settings, kept, update)


def _check_ensemble(ensemble: int, jobs: int | None, objective: DataObjective) -> None:
    if ensemble != 0 and not 2 <= ensemble <= MAX_MEMBERS:
        raise InputError(f"an ensemble has 2 to {MAX_MEMBERS} members; 20 is a good size.")
    if ensemble and objective.has_unknowns:
        raise InputError(
            "a fit with unknowns has no ensemble. Use law.draw(seed) with each unknown's "
            "draw(seed), which match."
        )
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be at least 1.")
    if jobs is not None and jobs > 1 and (not ensemble or objective.costly):
        warnings.warn("jobs has no effect: only a table's ensemble uses processes.", stacklevel=3)
