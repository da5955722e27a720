"""What the rows of velocity profiles show of the speed at the bed."""

import numpy as np
from scipy.special import fdtrc

from rheoexport.training.data.holes import members

AT_BED = 1e-6  # of the thickness: a row this low is at the bed, but for rounding
NEAR_BED = 0.05 + AT_BED  # of the thickness: a profile can be continued so far, and no farther
_LEAST_SLIP = 0.02  # of the peak speed: less in a row at the bed is within a survey's error
_LEAST_OFFSET = 0.01  # of the peak speed: continuing a profile to the bed errs by less
_FEWEST_HEIGHTS = 3  # with fewer, a fitted basal speed would leave nothing of a profile's shape
_CURVE_CONSTANTS = 4  # of the curve that continues a profile: its offset, two sizes and a power
_FEWEST_FOLLOWED = 10  # rows: with fewer, noise would hide any offset
_MOST_FOLLOWED = 200  # rows: more are only slower
_RIDGE = 1e-11  # keeps the fit regular where the power is nearly 2
_POWERS = np.geomspace(1.1, 40, 200)  # from a thickening fluid to nearly a plug
_CHANCE = 1e-3  # that noise makes one profile's bed seem to move; less for each further profile
_MOST_UNSEEN = 0.4  # of the peak speed: more in the lowest row could as well be slip as shear


def reason_to_slide(height: np.ndarray, velocity: np.ndarray, hole: np.ndarray) -> str | None:
    """Why the speed at the bed cannot be taken for zero; or None.

    Args:
        height: of each row, over the thickness.
        hole: the number of each row's profile, from 0.
    """
    if bed_moves(height, velocity, hole):
        return "The bed moves, or the speeds are relative to the surface"
    above = [rows for rows in members(hole) if height[rows].min() > AT_BED]
    above = [rows for rows in above if len(np.unique(height[rows])) >= _FEWEST_HEIGHTS]
    if (gap := max((height[rows].min() for rows in above), default=0.0)) > NEAR_BED:
        return f"A profile ends {gap:.0%} of the thickness above the bed, which may slide"
    lowest = [velocity[rows[height[rows].argmin()]] for rows in above]
    peaks = [np.abs(velocity[rows]).max() + 1e-300 for rows in above]
    if 0 in lowest:
        return "A profile is at rest in its lowest row, and so relative to the hole's bottom"
    if above and np.mean(np.abs(lowest) / peaks) > _MOST_UNSEEN:
        return "Much of the speed arises below the lowest rows, or is relative to the surface"
    if _miss_zero([(height[rows], velocity[rows]) for rows in above]):
        return "The speeds do not seem to tend to zero at the bed"
    return None


def bed_moves(height: np.ndarray, velocity: np.ndarray, hole: np.ndarray) -> bool:
    """Whether the rows at the bed move by more than the scatter of the profiles explains."""
    if not (height <= AT_BED).any():
        return False
    order = np.lexsort((height, hole))
    peak = np.zeros(hole.max() + 1)
    np.maximum.at(peak, hole, np.abs(velocity))
    u, hole = (np.abs(velocity) / np.maximum(peak, 1e-300)[hole])[order], hole[order]
    at_bed = u[height[order] <= AT_BED]
    bends = np.abs(np.diff(u, 3))[hole[3:] == hole[:-3]]
    scatter = np.median(bends) / 3 if len(bends) else 0.0  # third differences: 0.6745 sqrt(20) σ
    return bool(
        at_bed.mean() > _LEAST_SLIP + 3 * scatter or at_bed.max() > _LEAST_SLIP + 5 * scatter
    )


def _miss_zero(profiles: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether an offset improves the curve through one profile, or all, by more than chance."""
    profiles = [_lower_part(y, u) for y, u in profiles if len(y) > _CURVE_CONSTANTS and u.any()]
    if not profiles:
        return False
    gain, left = np.array([_gain_by_offset(y, u) for y, u in profiles]).T
    count, freedom = len(profiles), sum(len(y) - _CURVE_CONSTANTS for y, _ in profiles)
    ratio = gain / (left.sum() / freedom + 1e-300)
    chances = count * fdtrc(1, freedom, ratio.max()), fdtrc(count, freedom, ratio.mean())
    return bool(min(chances) < _CHANCE / count)


def _lower_part(height: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that a simple curve can follow, with their speeds over the profile's peak."""
    rows = np.argsort(height)[: max(_FEWEST_FOLLOWED, len(height) // 3)]
    rows = rows[:: 1 + len(rows) // _MOST_FOLLOWED]
    return height[rows], u[rows] / u[np.abs(u).argmax()]


def _gain_by_offset(height: np.ndarray, u: np.ndarray) -> tuple[float, float]:
    """The sum of squares that an offset b removes, and what is left. The lowest row is first.

    The curve is u = b + a (1 − d²) + c (1 − d^p), at the depth d = 1 − height.
    """
    depth = np.clip(1 - height, 0, 1)
    terms = np.broadcast_arrays(1.0, 1 - depth**2, 1 - depth ** _POWERS[:, None])
    design = np.stack(terms, axis=-1)

    def fit(x: np.ndarray) -> tuple[float, float]:
        normal = x.transpose(0, 2, 1) @ x + _RIDGE * np.eye(x.shape[-1])
        sizes = np.linalg.solve(normal, (u @ x)[..., None])[..., 0]
        left = ((np.einsum("prk,pk->pr", x, sizes) - u) ** 2).sum(axis=1)
        return sizes[left.argmin(), 0], left.min()

    (offset, left), (_, without) = fit(design), fit(design[..., 1:])
    # A plug also gives a negative offset, but its lowest row is far from rest.
    matters = offset > _LEAST_OFFSET or offset < -max(_LEAST_OFFSET, 2 * u[0])
    return max(without - left, 0.0) * matters, left
