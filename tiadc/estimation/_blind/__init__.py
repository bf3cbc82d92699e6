"""The estimator for any stationary signal."""

from tiadc.estimation._blind._count import refine_blind_count as refine_blind_count
from tiadc.estimation._blind._estimator import (
    LEAST_PER_BRANCH as LEAST_PER_BRANCH,
    measure_blind as measure_blind,
    require_blind_setting as require_blind_setting,
)
