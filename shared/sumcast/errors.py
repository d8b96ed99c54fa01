"""The error that users are meant to read."""


class InputError(ValueError):
    """A file, key or argument is wrong. The message names the place, the cause and the cure."""
