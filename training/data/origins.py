"""Where the rows of a table came from, so that a message can point at one."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Origins:
    """For each step that was read, its file and its label; for each row, its step and its line."""

    files: tuple[str, ...]
    labels: tuple[str, ...]
    step: np.ndarray
    line: np.ndarray

    def of(self, rows: np.ndarray) -> "Origins":
        """Those of some of the `rows`."""
        return replace(self, step=self.step[rows], line=self.line[rows])
