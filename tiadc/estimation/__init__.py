"""From samples to mismatches: on a tone, blind, and across a sweep."""

from tiadc.estimation._blind import (
    LEAST_PER_BRANCH as LEAST_PER_BRANCH,
    measure_blind as measure_blind,
    refine_blind_count as refine_blind_count,
    require_blind_setting as require_blind_setting,
)
from tiadc.estimation._comb import count_on_comb as count_on_comb, measure_lines as measure_lines
from tiadc.estimation._delays import (
    require_unshuffled as require_unshuffled,
    resolve_delays as resolve_delays,
)
from tiadc.estimation._distortion import ToneRecord as ToneRecord, fit_curves as fit_curves
from tiadc.estimation._measurement import (
    Measurement as Measurement,
    smallest_period as smallest_period,
    spread as spread,
)
from tiadc.estimation._observability import (
    covariances as covariances,
    hidden_offsets_warning as hidden_offsets_warning,
    lines_in_change as lines_in_change,
    mode_powers as mode_powers,
    without_modes as without_modes,
)
from tiadc.estimation._offsets import measure_offsets as measure_offsets, offset_period as offset_period
from tiadc.estimation._review import review as review, trusted_band as trusted_band
from tiadc.estimation._sweep import combine as combine, distinct_tones as distinct_tones
from tiadc.estimation._tone import measure_tone as measure_tone
from tiadc.estimation._wiring import require_upright as require_upright
