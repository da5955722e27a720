"""What a fit with unknowns cannot tell apart, and what data would."""

import numpy as np

from rheoexport.training.evidence.outcome import Outcome
from rheoexport.training.objectives.simulation.blocks import Block

_WIDE = 1.8  # limits of n in a larger ratio hold both 2.5 and 4.5, and so every usual claim
_LARGEST_SIZES = {"thickness": 0.2, "friction": 3.0}
"""Of a field's logarithm, by a word in its name. Radar gives thickness to a tenth, and the friction
of a bed spans many decades."""
_LARGEST_SIZE = 1.2  # fabric, damage and warmth each soften ice by up to a factor of ten
_FOLLOWS = 0.5  # a correlation: a quarter of the field's variance
_FAINT = 0.05  # a field whose logarithm varies less has nothing to follow with
_VAGUE_NUMBER = 0.35  # a deviation of its logarithm, so limits of a factor of two
_ROUGH = 4.0  # in the score: as much as lies between the best n and its limits
_SECOND_EPOCH = (
    "velocities and thickness from a time when the stresses were different, as a second "
    "Simulation with the same Unknown"
)


def cautions_on(outcome: Outcome, open_sides: list[int]) -> list[str]:
    """On the `open_sides`, ±1, the evidence stays high as far as n was tried."""
    cautions, (low, high) = [], outcome.profile.limits
    names = " and ".join(block.name for block in outcome.blocks)
    if open_sides or high > _WIDE * low:
        ends = " or ".join("lower" if side < 0 else "higher" for side in open_sides)
        beyond = f", and it may be {ends} than was tried" if ends else ""
        cautions.append(
            f"These data do not fix n: with {names} unknown, any n from {low:.2g} to {high:.2g} "
            f"fits them{beyond}. Do not quote the n of this law. To settle it, measure {names}, "
            f"or add {_SECOND_EPOCH}."
        )
    left = max(point.left for point in outcome.profile.points)
    if max(left, outcome.profile.gap_to(outcome.point)) > _ROUGH:
        cautions.append(
            f"Several different fits of {names} suit these data, and the evidence for n depends "
            "on which one is reached. So the limits of n are too narrow. A smaller region, or a "
            "start nearer to the truth, would help."
        )
    if outcome.posterior.covariances.at_a_bound(outcome.point.sizes):
        bounded, unbounded = outcome.profile.medians
        cautions.append(
            "The misfit is smoother and larger than errors in the velocity can be, so part of it "
            f"is the model's. n is {bounded:.2g} if {names} must make up for that part, and "
            f"{unbounded:.2g} if it counts as error. The limits allow for both, but not for "
            "what the model lacks, so this n is no measurement of ice."
        )
    for block in outcome.blocks:
        if block.unknown.is_field:
            cautions += _too_large(outcome, block) + _follows_the_flow(outcome, block)
        elif (deviation := outcome.log_deviation(block)) > _VAGUE_NUMBER:
            cautions.append(
                f"These data fix {block.name} only to a factor of {np.exp(2 * deviation):.2g}: the "
                "law or another unknown can stand in for it. Measure it, or add a simulation in "
                "which it plays a different part."
            )
    return cautions


def _too_large(outcome: Outcome, block: Block) -> list[str]:
    size = float(outcome.point.trial.logs[block.columns].std())
    name = block.name.lower()
    largest = next((x for word, x in _LARGEST_SIZES.items() if word in name), _LARGEST_SIZE)
    if size < max(largest, 2 * (block.unknown.given_size or 0)):
        return []
    return [
        f"The fitted {block.name} varies by a factor of {np.exp(size):.1f} (one deviation), which "
        "is more than is physical. It is standing in for something else, such as errors in the "
        "thickness, rifts or grounded patches, and n may be too. Look at its map, and leave out "
        "or measure the places where it is extreme."
    ]


def _follows_the_flow(outcome: Outcome, block: Block) -> list[str]:
    logs = outcome.point.trial.logs[block.columns]
    rates = outcome.cells.log_rates(block)
    if rates is None or logs.std() < _FAINT or not np.ptp(rates):
        return []
    correlation = float(np.corrcoef(logs, rates)[0, 1])
    if abs(correlation) < _FOLLOWS or not outcome.rests_on_prior(block):
        return []
    return [
        f"The fitted {block.name} follows the strain rate (a correlation of {correlation:+.2f}), "
        "and these data cannot tell that from a different n. The limits of n assume that the two "
        f"are unrelated, so the true n may lie outside them. To settle it, add {_SECOND_EPOCH}."
    ]
