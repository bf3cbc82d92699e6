"""The figures of a tone, and planning."""

from tiadc.analysis._metrics import Analysis as Analysis, Spur as Spur, analyze_tone as analyze_tone
