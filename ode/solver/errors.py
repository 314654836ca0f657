"""What a solver raises."""


class SolverError(RuntimeError):
    """The equations could not be integrated. The message says why, and in which year."""
