"""The package's root exception."""


class MasslocError(Exception):
    """Input that cannot be used. The message is one line that names the cause."""
