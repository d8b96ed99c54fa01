"""How an attempt at a delivery fails. Any `InputError` is a fault of the whole destination."""

from sumcast.core.errors import InputError


class RejectedError(InputError):
    """The server turned down this one file, and may take the next."""
