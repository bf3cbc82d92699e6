"""From captures to a calibration: tone, sweep, blind, alignment and tracking."""
