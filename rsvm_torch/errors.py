"""The exceptions that a caller may want to tell apart. Other bad input raises ``ValueError``."""


class InfeasibleError(ValueError):
    """No classifier meets the budget ``kappa``."""


class ProblemTooLargeError(ValueError):
    """The chosen back end would run out of memory or time on this problem."""


class SolverError(RuntimeError):
    """An external solver is not installed, has no licence, or returned no point."""
