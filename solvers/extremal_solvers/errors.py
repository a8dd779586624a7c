class SolverError(RuntimeError):
    """A numerical solver failed, or its answer did not survive the recheck."""
