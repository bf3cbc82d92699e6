"""The least-squares fit of spectral lines, which estimation, analysis and the bench all use."""

from tiadc._sinefit._basis import BranchGrid as BranchGrid, SineBasis as SineBasis
from tiadc._sinefit._counting import (
    BranchCount as BranchCount,
    better_branch_count as better_branch_count,
    better_count_for as better_count_for,
    count_branches as count_branches,
    find_branches as find_branches,
    review_count as review_count,
)
from tiadc._sinefit._exclusions import (
    leave_out_padding as leave_out_padding,
    leave_out_rails as leave_out_rails,
    settle_clipping as settle_clipping,
)
from tiadc._sinefit._glitches import find_glitch as find_glitch, leave_out_glitches as leave_out_glitches
from tiadc._sinefit._known_lines import fit_known_lines as fit_known_lines
from tiadc._sinefit._lines import LineFit as LineFit
from tiadc._sinefit._noise import (
    Noise as Noise,
    measure_noise as measure_noise,
    standard_errors as standard_errors,
)
from tiadc._sinefit._pairs import (
    SECOND_TONE_POWER as SECOND_TONE_POWER,
    find_tones as find_tones,
    second_tone as second_tone,
)
from tiadc._sinefit._screening import (
    clipped_samples as clipped_samples,
    require_live_branches as require_live_branches,
    require_signal as require_signal,
)
from tiadc._sinefit._search import (
    DegenerateToneError as DegenerateToneError,
    NoToneError as NoToneError,
    Setting as Setting,
    find_tone as find_tone,
    fit_tone as fit_tone,
    require_separable as require_separable,
)
from tiadc._sinefit._spectrum import Spectrum as Spectrum, fast_length as fast_length
from tiadc._sinefit._windows import tukey_window as tukey_window
