"""The simulator's one error."""

from tiadc._core import TiadcError


class SimulationError(TiadcError):
    """What is asked for cannot be simulated."""

    default_code = "invalid_option"
