"""Spectra, metrics, noise gain, error bounds and planning."""
