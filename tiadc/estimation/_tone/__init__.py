"""The estimator for a capture of one sine."""

from tiadc.estimation._tone._estimator import measure_tone as measure_tone
