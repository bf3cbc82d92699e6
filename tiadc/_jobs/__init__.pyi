from ._correct import CorrectionOptions as CorrectionOptions, correct_to_file as correct_to_file
from ._inspect import describe as describe
from ._resample import resample_to_file as resample_to_file
