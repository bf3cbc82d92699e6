"""Sommen and Janse's filterbank, and Seidner and Feder's noise gain."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tiadc
from support.diagnostics import raises
from tiadc import Calibration
from tiadc.reconstruction import dft
from tiadc_simulator import Converter, Noise, Tone

NEAR_UNIFORM = (0, 0.95, 2.05, 3.05)
STRONG = (0, 0.5, 0.95, 3.55)


def correct_by_dft(calibration, samples, first_branch):
    return calibration.correct(samples, first_branch=first_branch, method="dft")


def instants(delays, frames):
    return (np.arange(frames)[:, None] * len(delays) + np.array(delays)).ravel()


def filling_a_zone(length, zone=1, seed=0):
    """A periodic signal with power in every bin. At the zone's edges, uniform samples hold only a cosine."""
    random = np.random.default_rng(seed)
    bins = np.arange(-(-(zone - 1) * length // 2), zone * length // 2 + 1)
    phases = np.where(2 * bins % length, random.uniform(0, 7, len(bins)), 0)
    sizes = random.normal(size=len(bins)) / np.sqrt(length)
    return lambda times: np.cos(2 * np.pi * np.outer(times, bins) / length + phases) @ sizes


@given(st.integers(1, 9), st.integers(1, 24), st.integers(1, 4), st.integers(0, 999))
def test_model_and_reconstruction_are_exact_for_any_branch_count_and_zone(branches, frames, zone, seed):
    delays = np.arange(branches) + np.random.default_rng(seed).uniform(-0.3, 0.3, branches) / zone**2
    signal = filling_a_zone(branches * frames, zone, seed)
    taken, uniform = signal(instants(delays, frames)), signal(np.arange(branches * frames))
    assert abs(dft.sample(uniform, delays, zone=zone) - taken).max() < 1e-10
    assert abs(dft.reconstruct(taken, delays, zone=zone) - uniform).max() < 1e-10


@pytest.mark.parametrize("delays", [(0, 1, 2, 3), NEAR_UNIFORM, STRONG])
def test_the_papers_simulation(delays):
    def signal(times):
        return np.sin(0.1 * np.pi * times) + 2 * np.sin(0.75 * np.pi * times)

    whole_periods = dft.reconstruct(signal(instants(delays, 500)), delays)
    assert abs(whole_periods - signal(np.arange(2000))).max() < 1e-10
    # The paper's 2,048 samples hold no whole periods. Its FIR filters leave 2.82e-4 or more on 512 of them.
    error = Calibration.from_delays(delays).correct(signal(instants(delays, 512))) - signal(np.arange(2048))
    assert abs(error[768:1280]).mean() < 2.82e-4


def test_the_papers_example_2_is_a_sampled_sinc():
    impulse, delay, frames = np.eye(1, 2**15)[0], 0.3, np.arange(20)
    branch = dft.sample(impulse, [-delay, 1])[::2][:20]
    assert branch == pytest.approx(np.sin(np.pi * delay) / (np.pi * (delay - 2 * frames)), abs=1e-6)


def test_delays_blind_to_the_nyquist_cosine_still_restore_everything_else():
    def signal(times):
        return 1 + np.cos(np.pi * times / 2 + 1) + np.cos(2 * np.pi * 13 / 32 * times)

    delays = [0.4, 1.6, 2.5, 3.5]
    assert dft.reconstruct(signal(instants(delays, 8)), delays) == pytest.approx(signal(np.arange(32)))


@pytest.mark.parametrize(
    ("delays", "expected"), [((0, 1, 2), 1), (NEAR_UNIFORM, 1.01331), (STRONG, 44.92365)]
)
def test_noise_gain_has_the_known_values(delays, expected):
    assert tiadc.noise_gain(delays) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("delays", [NEAR_UNIFORM, STRONG, (0, 0.3), (0, 0.6, 2.3), (0, 1.4, 2, 2.7, 4.4)])
def test_measured_noise_gain_matches_the_formula(delays):
    noise = np.random.default_rng(1).normal(size=2**16 * len(delays))
    assert dft.reconstruct(noise, delays).var() == pytest.approx(tiadc.noise_gain(delays), rel=0.02)


@pytest.mark.parametrize(
    ("branches", "band"), [(2, (0, 0.45)), (3, (0.55, 0.95)), (4, (0, 0.45)), (8, (1.05, 1.45))]
)
def test_it_agrees_with_the_fir_corrector_and_the_truth(branches, band):
    converter = Converter.random(branches, seed=branches, noise=0, quantise=False)
    signal, count = Noise([band], period=1536), 1536
    calibration = Calibration.from_delays(
        np.arange(branches) + converter.skews, band, gains=converter.gains, offsets=converter.offsets + 100
    )
    samples = converter.capture(signal, count, first_branch=1).samples + 100
    exact = correct_by_dft(calibration, samples, 1)
    assert abs(exact - 100 - converter.ideal(signal, count)).max() < 2048e-10
    filtered = calibration.correct(samples, first_branch=1)
    assert abs(exact - filtered)[calibration.corrector().valid(count)].max() < 2048e-5


def test_it_follows_the_response_that_a_sweep_measured():
    converter = Converter.random(4, seed=3, bandwidth=0.8, bandwidth_rms=0.04, bits=16)
    tones = np.linspace(0.0213, 0.4471, 9)
    calibration = tiadc.calibrate([converter.capture(Tone(tone), 4096) for tone in tones], 4)
    samples = converter.capture(Tone(1531 / 4096), 4096, first_branch=3).samples

    def worst_spur(used):
        return tiadc.analyze(correct_by_dft(used, samples, 3), 4).interleave_spur_dbc

    assert worst_spur(calibration) < -95 < -70 < worst_spur(replace(calibration, _response=None))


@pytest.mark.parametrize("count", [4096, 4097, 4098, 4099])
@pytest.mark.parametrize("frequency", [0.0317, 0.2713, 0.4471])
def test_any_other_record_has_errors_that_fall_away_from_its_ends(count, frequency):
    skews = np.array([0.02, -0.02, -0.01, 0.01])
    index = np.arange(count)
    samples = np.cos(2 * np.pi * frequency * (index + np.resize(skews, count)) + 1)
    corrected = correct_by_dft(Calibration.from_delays(np.arange(4) + skews), samples, 0)
    error = abs(corrected - np.cos(2 * np.pi * frequency * index + 1))
    assert np.all(error < 0.15 / (1 + np.minimum(index, index[::-1])))


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_record_shorter_than_a_frame_keeps_its_length(count):
    assert dft.reconstruct(np.full(count, 2.0), NEAR_UNIFORM) == pytest.approx(np.full(count, 2.0))


@pytest.mark.parametrize(
    ("attempt", "code"),
    [
        (lambda: dft.reconstruct(np.ones(8), [0, 2]), "delays_singular"),
        (lambda: dft.reconstruct([1, np.nan], [0, 1]), "sample_not_finite"),
        (lambda: dft.reconstruct(np.ones(8), [0, 0.8], zone=3), "delays_singular"),
        (lambda: dft.reconstruct(np.ones(8), [0, 1], zone=0), "invalid_option"),
        (lambda: dft.sample(np.ones(7), [0, 1]), "incomplete_frame"),
        (
            lambda: correct_by_dft(Calibration.from_delays([0, 0.8], (1.31, 1.69)), [1], 0),
            "options_conflict",
        ),
        (
            lambda: correct_by_dft(replace(Calibration.from_delays([0, 1]), dead_branches=(1,)), [1], 0),
            "options_conflict",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(attempt, code):
    with raises(code):
        attempt()
