"""The exceptions that the command line reports without a traceback."""


class InputError(ValueError):
    """Input that cannot be used. The message says where, why and what to do, in one line."""


class WorkbookError(RuntimeError):
    """A notebook failed, or its results no longer match those stored."""
