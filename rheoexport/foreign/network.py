"""A user's network: our translation of it, and the original to check that against."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rheoexport.graph.expr import Expr

Run = Callable[[np.ndarray], np.ndarray]
"""From a table with one column for each input, to one number for each row."""


@dataclass(frozen=True)
class Network:
    """`translation` is the output as an expression of the inputs ``"0"``, ``"1"``, ...

    `by_row` and `as_batch` run the user's own module or file, on inputs of type `dtype`.
    `sha256` identifies its ONNX. `caution` says why agreement at many points is no proof.
    `slower` gives the same network as another program runs it, which may round less.
    """

    translation: Expr
    by_row: Run
    as_batch: Run
    dtype: type
    sha256: str
    caution: str | None = None
    slower: "Callable[[], Network] | None" = None
