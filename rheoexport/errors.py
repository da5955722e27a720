"""The errors and warnings that users are meant to see."""


class InputError(ValueError):
    """A file, value or option that cannot be used. The message names the place and the fix."""


class ConvergenceError(RuntimeError):
    """A solve, a fit or an export's own check that did not reach its tolerance."""


class ExtrapolationWarning(UserWarning):
    """A law was evaluated outside the range that it was trained on."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it converged. The law is its best so far, and records that."""


class FindingWarning(UserWarning):
    """Something that a fit found out about its data. The law's file keeps it."""


class MisfitWarning(FindingWarning):
    """A learned law does not fit its data. The message says by how much, where, and what to try."""
