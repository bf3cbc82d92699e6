"""From a calibration to uniform samples: filter design, the corrector and the papers' methods."""
