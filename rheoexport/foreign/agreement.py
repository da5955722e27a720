"""Check our translation of a network against the user's own module or file."""

import numpy as np

from rheoexport.errors import InputError
from rheoexport.foreign.meaning import Interface
from rheoexport.foreign.network import Network
from rheoexport.graph.expr import Expr, evaluate
from rheoexport.graph.sampling import sample_points

POINTS = 4096  # a difference over 0.2 % of the ranges escapes them less than once in a thousand
TOLERANCE = 2e-5  # relative, in stress: above what separates two float32 libraries' functions
MAX_ROUNDING = 1e-2  # a network that rounds worse than this is no use as a check
_ROUNDING_TRIALS = 8  # the largest of so many errors is rarely far below the usual one
_NUDGE = 1.3e-3  # a relative step in the inputs that changes how they round, and little else
_ROUNDING_MARGIN = 8.0  # for the original's other order of operations


def sample_table(interface: Interface) -> np.ndarray:
    """Rows of the network's inputs that cover the ranges and their ends.

    Args:
        interface: what the columns mean.
    """
    table = np.transpose(evaluate(interface.columns, sample_points(interface.ranges, POINTS)))
    # Half are spread evenly in what the network itself sees, which may be s and not log s.
    low, high = table.min(axis=0), table.max(axis=0)
    table[1::2] = np.random.default_rng(0).uniform(low, high, table[1::2].shape)
    return table


def check_agreement(network: Network, interface: Interface, table: np.ndarray) -> None:
    """Refuse a network whose stress differs from our translation's, by row or as a batch.

    Args:
        network: the translation and the original.
        interface: what the columns and the output mean.
        table: the rows to compare them on.
    """
    try:
        _compare(network, interface, table.astype(network.dtype))
    except InputError as error:
        if network.slower is None:
            raise
        try:
            check_agreement(network.slower(), interface, table)
        except Exception:  # the other program may not run it at all
            raise error from None


def _compare(network: Network, interface: Interface, table: np.ndarray) -> None:
    ours, alone = _evaluate(network.translation, table), network.by_row(table)
    log_of_base = interface.output.log_of_base

    def place(i: int) -> str:
        inputs = zip(interface.inputs, table[i], strict=True)
        return "at " + ", ".join(f"{meaning.text} = {x:.6g}" for meaning, x in inputs)

    def worst(theirs: np.ndarray) -> int | None:
        # A difference of logarithms is relative already.
        scale = np.full(len(table), 1 / log_of_base) if log_of_base else np.abs(alone)
        error = np.nan_to_num(np.abs(theirs - ours) / scale, nan=np.inf)
        rows = np.flatnonzero(error > TOLERANCE)
        rounding = _ROUNDING_MARGIN * _rounding(network.translation, table[rows]) / scale[rows]
        rows = rows[error[rows] > TOLERANCE + np.fmin(rounding, MAX_ROUNDING)]
        return int(rows[error[rows].argmax()]) if len(rows) else None

    usable = np.isfinite(alone) & (alone > (-np.inf if log_of_base else 0))
    if not usable.all():
        i = int(usable.argmin())
        raise InputError(
            f"{place(i)} it gives {interface.output.text} = {alone[i]:.6g}, so its stress is not "
            "positive and finite. Check what its inputs and output mean, or narrow the ranges."
        )
    together = network.as_batch(table)
    differing = worst(alone)
    if (row := worst(together - alone + ours)) is not None:
        raise InputError(
            f"its output depends on the other rows of the batch: {place(row)} it gives "
            f"{alone[row]:.7g} alone and {together[row]:.7g} in a batch. A law is a function of "
            "one row. Replace any mean, sum or test over the batch by a constant."
        )
    if (row := worst(together) if differing is None else differing) is not None:
        raise InputError(
            f"its exported graph is another function: {place(row)} the network gives "
            f"{alone[row]:.7g} and the graph {ours[row]:.7g}. An export loses a Python branch on "
            "the data (use torch.where), .data, .item() and .numpy() (use the tensor itself), and "
            "the threshold of Softplus (use the default). If it has none, try it in float64."
        )


def _evaluate(translation: Expr, table: np.ndarray, dtype: type = float) -> np.ndarray:
    return evaluate([translation], {str(i): x for i, x in enumerate(table.T)}, dtype)[0]


def _rounding(translation: Expr, table: np.ndarray) -> np.ndarray:
    """The error of float32 in the output near each row, which cancellation can make large."""
    steps = _NUDGE * np.arange(_ROUNDING_TRIALS)[:, None, None]
    nearby = (table * (1 + steps)).astype(np.float32).reshape(-1, table.shape[1])
    errors = np.abs(_evaluate(translation, nearby, np.float32) - _evaluate(translation, nearby))
    return np.nan_to_num(errors, posinf=0).reshape(_ROUNDING_TRIALS, len(table)).max(axis=0)
