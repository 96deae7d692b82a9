"""Failures that the command line reports in one line, with no traceback."""


class MatsketchError(Exception):
    """Something failed while running. The message names the cause, and the fix if there is one."""

    exit_status = 1


class UsageError(MatsketchError):
    """The command or its config is wrong, so trying again will not help."""

    exit_status = 2


#: The exit status of a command that finished, but rejected some input.
EXIT_REJECTED = 3
