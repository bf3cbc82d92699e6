"""A fresh capture against a model: its first branch, drift, and tracking."""

from tiadc._monitoring._alignment import (
    Alignment as Alignment,
    align_by_dead_branches as align_by_dead_branches,
    align_sweep as align_sweep,
    find_alignment as find_alignment,
    stated_or_auto as stated_or_auto,
)
from tiadc._monitoring._drift import Drift as Drift, measure_drift as measure_drift
from tiadc._monitoring._tracking import ModelTracker as ModelTracker
