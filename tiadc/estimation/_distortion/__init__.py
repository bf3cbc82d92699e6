"""The estimator of each branch's distortion curve, from captures of two tones or of one."""

from tiadc.estimation._distortion._estimator import fit_curves as fit_curves
from tiadc.estimation._distortion._record import ToneRecord as ToneRecord
