"""Refits on resampled data, whose spread is a check on a law's band."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rheoexport.errors import ConvergenceWarning
from rheoexport.format.file import encode
from rheoexport.law import Law
from rheoexport.training.fitting.checkpoint import Checkpoint
from rheoexport.training.fitting.description import Description
from rheoexport.training.fitting.export import export
from rheoexport.training.fitting.fit import Fit, choose_size, optimise
from rheoexport.training.fitting.parallel import spread
from rheoexport.training.fitting.search import Effort
from rheoexport.training.fitting.settings import Settings
from rheoexport.training.objectives.protocol import DataObjective

# A resample seldom asks for a form that is further away.
_RESIZING = Effort(moves=3, patience=0, families=())
_OF_THE_WHOLE = ("misfit", "mechanisms")  # what the provenance says of the law alone
_LONGEST_NAME = 180  # leaves room for the member's number


def fit_member(
    objective: DataObjective, fit: Fit, description: Description, settings: Settings, number: int
) -> Law:
    """Draw the rows anew with replacement, and fit again, the model's size included."""
    generator, rows = np.random.default_rng([settings.seed, 1, number]), objective.size
    resampled = objective.reweighted(np.sqrt(generator.multinomial(rows, np.full(rows, 1 / rows))))
    before, refit = objective.solves.copy(), Fit(fit.law, fit.noise)
    if settings.family.least_squares:
        refit = choose_size(resampled, [fit.law], settings, _RESIZING)
    refit = optimise(resampled, refit, settings)
    provenance = {key: x for key, x in description.provenance.items() if key not in _OF_THE_WHOLE}
    provenance |= {"member": number, "solves": dict(objective.solves - before)}
    name = f"{description.name[:_LONGEST_NAME]} member {number}"
    return export(refit, replace(description, name=name, provenance=provenance, uncertainty=None))


def fit_members(
    objective: DataObjective,
    fit: Fit,
    description: Description,
    settings: Settings,
    *,
    count: int,
    jobs: int | None,
    checkpoint: Checkpoint,
    report: Callable[[int], None],
) -> list[Law]:
    """Those that the checkpoint lacks are fitted on all cores, unless a simulator is using them."""
    members = checkpoint.members
    wanted = [number for number in range(count) if number not in members]
    refit = partial(fit_member, objective, Fit(fit.law, fit.noise), description, settings)
    in_turn = ((number, refit(number)) for number in wanted)
    for number, member in in_turn if objective.costly else spread(refit, wanted, jobs):
        members[number] = member
        checkpoint.save_member(number, member)
        report(len(members))
    return [members[number] for number in range(count)]


def with_members(law: Law, members: Sequence[Law]) -> Law:
    """One file that holds them all, and counts all their solves."""
    records = [member.file.metadata.provenance for member in members]
    if failed := [number for number, record in enumerate(records) if not record["converged"]]:
        warnings.warn(f"the refits {failed} did not converge.", ConvergenceWarning, stacklevel=3)
    metadata, solves = law.file.metadata, Counter[str]()
    for record in (metadata.provenance, *records):
        solves.update(record.get("solves", {}))
    provenance = metadata.provenance | {"solves": dict(solves)}
    metadata = metadata.model_copy(update={"provenance": provenance})
    files = [member.file.data for member in members]
    return Law(encode(law.graph, metadata, files, law.file.uncertainty))
