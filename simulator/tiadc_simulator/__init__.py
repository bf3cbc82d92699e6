"""A model of an interleaved converter, and simulated instruments around it."""

from typing import TYPE_CHECKING

from tiadc._lazy import lazy_attributes
from tiadc_simulator._converter import Converter
from tiadc_simulator._signals import Multitone, Noise, Signal, Tone

if TYPE_CHECKING:
    from tiadc_simulator._bench import SimulatedBench
    from tiadc_simulator._faults import Fault

__all__ = ["Converter", "Fault", "Multitone", "Noise", "Signal", "SimulatedBench", "Tone"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_attributes(__name__, {"._bench": ["SimulatedBench"], "._faults": ["Fault"]})
