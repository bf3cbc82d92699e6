"""A model of an interleaved converter, and simulated instruments around it."""

from tiadc_simulator._converter import Converter
from tiadc_simulator._signals import Multitone, Noise, Signal, Tone

__all__ = ["Converter", "Multitone", "Noise", "Signal", "Tone"]
