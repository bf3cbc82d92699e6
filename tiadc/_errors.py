"""The errors and warnings that users see. Each message names the cause and the cure."""


class TiadcError(Exception):
    """Base of every error that a user can cause. The command line exits with 2."""


class BenchError(TiadcError):
    """An instrument or its link failed. The command line exits with 3."""


class NoToneError(TiadcError):
    """The capture holds no tone that can be fitted; a blind estimate may still work."""


class TiadcWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""
