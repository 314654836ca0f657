"""What a solver raises."""


class SolverError(RuntimeError):
    """The equations could not be integrated."""
