"""`analyze(method="fft")` and `linearity` beside ADCToolbox: pip install adctoolbox; python benchmarks/analysis.py

The tests hold both to closed forms. The exit code is 1 if a figure differs by over 0.1 dB or 0.05 code.
"""

import sys

import numpy as np
from adctoolbox import analyze_inl_from_sine, analyze_spectrum

import tiadc

RANDOM = np.random.default_rng(0)
FIGURES = {"sfdr_dbc": "sfdr_dbc", "sinad_db": "sndr_dbc", "thd_db": "thd_dbc", "enob": "enob"}


def convert(cycles, count, amplitude, bits, noise):
    x = amplitude * np.sin(2 * np.pi * cycles * np.arange(count) / count + 1)
    levels = 2 ** (bits - 1) * (x + 1e-3 * x**2 - 4e-3 * x**3 + 1) + RANDOM.normal(0, noise, count)
    return np.round(levels).clip(0, 2**bits - 1).astype(int)


def spectrum_difference(cycles, window, their_window, side_bins):
    samples = convert(cycles, 65536, 0.9, 12, 0.4)
    ours = tiadc.analyze(samples, 1, method="fft", window=window)
    theirs = analyze_spectrum(
        samples.astype(float), win_type=their_window, side_bin=side_bins, max_harmonic=10, create_plot=False
    )
    return max(abs(getattr(ours, name) - theirs[their_name]) for name, their_name in FIGURES.items())


def linearity_difference():
    """ADCToolbox leaves out the outer codes, and measures from the line through the ends of the rest."""
    samples = convert(300007, 2**20, 1.02, 10, 0.3)
    ours = tiadc.linearity(samples, 1, line="end-point").by_branch[0]
    theirs = analyze_inl_from_sine(samples, num_bits=10, create_plot=False)
    # Its value at code k is the width of code k + 1, and the INL where that code ends.
    dnl, inl = (
        np.array(each)[theirs["code"] + shift - ours.first_code]
        for each, shift in ((ours.dnl, 1), (ours.inl, 2))
    )
    inl_difference = inl - theirs["inl"]
    inl_difference -= np.linspace(inl_difference[0], inl_difference[-1], len(inl))
    return max(abs(dnl - theirs["dnl"]).max(), abs(inl_difference).max())


if __name__ == "__main__":
    rows = [
        ("FFT, coherent, dB", spectrum_difference(8011, None, "rectangular", 0), 0.1),
        ("FFT, coherent, Hann, dB", spectrum_difference(8011, "hann", "hann", 2), 0.1),
        (
            "FFT, not coherent, Blackman-Harris, dB",
            spectrum_difference(8011.3, "blackman-harris", "blackmanharris", 4),
            0.1,
        ),
        ("INL and DNL, codes", linearity_difference(), 0.05),
    ]
    for name, difference, _ in rows:
        print(f"{name}: the largest difference is {difference:.4f}")
    sys.exit(any(difference > limit for _, difference, limit in rows))
