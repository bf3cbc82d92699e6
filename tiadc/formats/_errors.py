"""The refusals that many readers share."""

from tiadc._core import TiadcError


class DamagedError(TiadcError):
    """The file is truncated, or contradicts itself."""

    default_code = "file_damaged"


class UnsupportedError(TiadcError):
    """The file is of a kind that is not read."""

    default_code = "format_unsupported"


class NoSamplesError(TiadcError):
    """The file or channel is empty."""

    default_code = "no_samples"


class NotSamplesError(TiadcError):
    """It holds something other than the converter's samples, such as a spectrum."""

    default_code = "not_a_waveform"


class OptionError(TiadcError):
    """An option does not suit the file."""

    default_code = "invalid_option"
