"""A model of an interleaved converter, and simulated instruments around it."""

import lazy_loader

__all__ = ["Comb", "Converter", "Fault", "Multitone", "Noise", "Signal", "SimulatedBench", "Square", "Tone"]
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
