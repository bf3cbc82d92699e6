"""From the measurements at several frequencies to each branch's response."""

from tiadc.estimation._sweep._combine import combine as combine, distinct_tones as distinct_tones
