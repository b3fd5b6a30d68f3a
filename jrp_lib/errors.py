"""The failures that a user can expect. Each message names the cause and what to try."""


class JRPError(Exception):
    """An expected failure: the command prints its message without a traceback."""


class InputError(JRPError, ValueError):
    """Bad input. ``field`` names the offending attribute or column, where there is one."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class LimitError(InputError):
    """A stated limit is exceeded. Raised before the work starts."""


class SolverError(JRPError, RuntimeError):
    """A solver ended without a plan."""
