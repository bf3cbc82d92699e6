"""Sizes that several layers agree on."""

MOST_BRANCHES = 256
"""Above any converter that has been published, and small enough that K × K matrices cost nothing."""

MOST_UPSAMPLING = 64
"""Each output of a sample has a filter of its own to design and to hold."""

HIGHEST_FREQUENCY = 500.0
"""In cycles per sample: Nyquist zone 1000. A larger number is a frequency in Hz."""

SEGMENT = 2**18
"""Long records are fitted in parts of this many samples, which fit the cache and keep the time linear."""
