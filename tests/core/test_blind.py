from dataclasses import dataclass, replace

import numpy as np
import pytest

import tiadc
from support.diagnostics import codes
from support.truth import CONVERTER_NOISE, rms, worst_interleave_spur
from tiadc_simulator import Converter, Multitone, Noise, Tone

THREE_BANDS = [(0.03, 0.08), (0.17, 0.22), (0.33, 0.39)]


@dataclass
class Qam:
    """16-QAM with raised-cosine pulses, summed at the true instants."""

    symbol_period: float
    carrier: float

    def at(self, indices, delay=0.0, corner=None):
        time = (indices + delay) / self.symbol_period
        symbols = np.random.default_rng(0).choice([-3, -1, 1, 3], (40000, 2)) @ [1, 1j]
        near = np.rint(time).astype(int)[:, None] + np.arange(-12, 13)
        gap = time[:, None] - near
        pulse = np.sinc(gap) * (np.sinc(0.35 * gap + 0.5) + np.sinc(0.35 * gap - 0.5)) * np.pi / 4
        envelope = np.sum(symbols[near] * pulse * np.cos(np.pi * gap / 25) ** 4, axis=1)
        return 0.12 * np.real(envelope * np.exp(2j * np.pi * self.carrier * (indices + delay)))


@pytest.mark.parametrize(("bands", "limit"), [([(0, 0.45)], 1e-4), (THREE_BANDS, 2e-5)])
def test_noise_meets_its_target_with_honest_errors(bands, limit):
    errors, stated = [], []
    for seed in range(3):
        converter = Converter.random(4, seed=seed)
        calibration = tiadc.calibrate(converter.capture(Noise(bands, seed=seed), 2**18), 4, blind=True)
        assert (calibration.method, calibration.warnings) == ("blind", ())
        errors.append([calibration.skews - converter.skews, calibration.gains - converter.gains])
        stated.append([calibration.skew_errors, calibration.gain_errors])
    assert rms(np.array(errors)[:, 0]) <= limit
    assert 0.6 < rms(np.divide(errors, stated)) < 1.5


@pytest.mark.parametrize(
    "signal",
    [
        Qam(7.3, 0.2713),
        Qam(8, 0.2713),
        Qam(8, 0.25),
        Qam(4, 0.2213),
        Multitone([Tone(frequency, 0.2, 9 * frequency) for frequency in (0.0431, 0.1717, 0.2903, 0.4051)]),
        Tone(0.3123),
    ],
)
def test_modulated_signals_and_tones_give_the_count_and_the_mismatches(signal):
    converter = Converter.random(4)
    calibration = tiadc.calibrate(converter.capture(signal, 16384), blind=True)
    assert np.all(abs(calibration.skews - converter.skews) < 5 * calibration.skew_errors)
    assert np.all(abs(calibration.gains - converter.gains) < 5 * calibration.gain_errors)
    assert max(calibration.skew_errors.max(), calibration.gain_errors.max()) < 5e-3


@pytest.mark.parametrize(
    ("branches", "skew_rms", "band"), [(2, 0.3, (0, 0.4)), (3, 0.015, (0.58, 0.92)), (16, 0.015, (0, 0.4))]
)
def test_large_skews_higher_zones_and_more_branches(branches, skew_rms, band):
    converter = Converter.random(branches, skew_rms=skew_rms)
    captures = [converter.capture(Noise([band], seed=start), 32768, first_branch=start) for start in (0, 1)]
    calibration = tiadc.calibrate(captures, branches, blind=True, band=band)
    assert np.all(abs(calibration.skews - converter.skews) < 5 * calibration.skew_errors)
    assert calibration.skew_errors.max() < 1e-3


@pytest.mark.parametrize(
    "signal",
    [
        *(Tone(tone, 0.9, 1) for tone in (1 / 4, 1 / 8, 3 / 16, 1 / 12, 1 / 32)),
        Multitone([Tone(order / 64, 0.7 / order) for order in range(1, 32, 2)]),
        Multitone([Tone(0.0713, 0.4), Tone(0.3213, 0.4, 1)]),
        Tone(0.1, 0),
    ],
)
@pytest.mark.parametrize("branches", [4, 8])
def test_what_cannot_show_the_mismatches_is_refused(signal, branches):
    with pytest.raises(tiadc.TiadcError) as refusal:
        tiadc.calibrate(Converter.random(branches).capture(signal, 16384), branches, blind=True)
    assert refusal.value.code in ("signal_locked", "mismatch_unobservable")


@pytest.mark.parametrize(("tone", "code"), [(0.25, "offsets_unobservable"), (0.125, "locked_lines_left_out")])
def test_locked_lines_beside_a_good_signal_are_marked(tone, code):
    converter = Converter.random(4)
    calibration = tiadc.calibrate(
        converter.capture(Multitone([Tone(tone, 0.3, 1), Noise(rms=0.1)])), 4, blind=True
    )
    assert code in codes(calibration)
    assert np.all(abs(calibration.skews - converter.skews) < 5 * calibration.skew_errors)
    assert np.all(abs(calibration.offsets - converter.offsets) < 5 * calibration.offset_errors)


class TestTracking:
    """Skews drift by 0.002 in 2^24 samples; an eighth of that record shows the same rate."""

    count = 2**21
    drift = np.array([1, -1, 0.5, -0.5]) * 0.002 / 2**24

    def track(self, signal):
        calibration = tiadc.calibrate(Converter.random(4).capture(Tone(0.3719)), 4)
        converter = Converter.random(4, skew_drift=self.drift)
        samples = converter.capture(signal, self.count, first_branch=1).samples
        tracker = calibration.tracker()
        clean = np.concatenate(list(tracker.stream(np.array_split(samples, 37), first_branch=1)))
        assert tracker.calibration.skews == pytest.approx(converter.skews + self.drift * self.count, abs=1e-4)
        return converter, clean, calibration.correct(samples, first_branch=1)

    def test_a_tone_stays_clean(self):
        _, tracked, fixed = self.track(Tone(0.4321))
        assert (
            max(worst_interleave_spur(block, 0.4321, 4) for block in tracked.reshape(-1, 16384)[::15]) < -80
        )
        assert worst_interleave_spur(fixed[-16384:], 0.4321, 4) > -70

    def test_noise_stays_clean(self):
        signal = Noise(period=2**18)
        converter, tracked, fixed = self.track(signal)
        truth = converter.ideal(signal, self.count)
        last = slice(-(2**18), -64)
        assert rms((tracked - truth)[last]) < 1.03 * CONVERTER_NOISE < rms((fixed - truth)[last])

    def test_silence_holds_the_estimate(self):
        converter = Converter.random(4)
        calibration = tiadc.calibrate(converter.capture(Tone(0.3719)), 4)
        quiet, tracker = converter.capture(Tone(0.1, 0), 150_000).samples, calibration.tracker()
        clean = np.concatenate(list(tracker.stream([quiet])))
        assert "tracking_held" in codes(tracker)
        assert np.array_equal(clean, calibration.correct(quiet))


class TestDrift:
    converter = Converter.random(8)
    calibration = tiadc.calibrate(converter.capture(Tone(0.3719)), 8)

    @pytest.mark.parametrize("signal", [Tone(0.3719), Tone(0.1357), Noise(THREE_BANDS)])
    def test_a_steady_converter_is_still_good(self, signal):
        drift = self.calibration.check(Converter.random(8).capture(signal, first_branch=5))
        assert (drift.still_good, drift.first_branch) == (True, 5)
        assert drift.spur_dbc < -85

    def test_only_the_branches_that_moved_are_named(self):
        skews, offsets = (
            self.converter.skews + 1e-3 * np.eye(8)[2],
            self.converter.offsets + 0.5 * np.eye(8)[6],
        )
        capture = Converter.random(8, skews=skews, offsets=offsets).capture(
            Tone(0.3719, phase=1), first_branch=3
        )
        drift = self.calibration.check(capture)
        assert drift.moved == {2: ("skew",), 6: ("offset",)}
        assert drift.skew_changes[2] == pytest.approx(1e-3, rel=0.02)
        assert drift.spur_dbc == pytest.approx(20 * np.log10(2 * np.pi * 0.3719 * 1e-3 / 8), abs=0.5)


def test_a_crowd_of_tones_is_not_taken_for_a_locked_signal():
    random, converter = np.random.default_rng(0), Converter.random(4)
    crowd = Multitone([Tone(tone, 0.03, random.uniform(0, 6)) for tone in random.uniform(0.01, 0.45, 60)])
    calibration = tiadc.calibrate(converter.capture(crowd), 4, blind=True)
    assert calibration.warnings == ()
    assert calibration.skews == pytest.approx(converter.skews, abs=3e-5)


@pytest.mark.parametrize(
    ("converter", "signal", "extra_noise"),
    [
        (Converter.random(4, harmonics={2: -60, 3: -55}), Tone(0.3137), [0]),
        (Converter.random(16), Noise([(0.3, 0.31)], seed=2), [0]),
        (Converter.random(4), Noise(THREE_BANDS), [0, 0.6, 0, 1]),
    ],
)
def test_ordinary_flaws_are_not_taken_for_a_locked_signal(converter, signal, extra_noise):
    samples = converter.capture(signal, 2**17).samples
    samples = samples + np.resize(extra_noise, 2**17) * np.random.default_rng(0).normal(size=2**17)
    calibration = tiadc.calibrate(samples, converter.branches, blind=True)
    assert calibration.warnings == ()
    assert calibration.skews == pytest.approx(converter.skews, abs=5e-5)


def test_a_kind_that_noise_could_have_made_is_reported_but_not_applied():
    """These gains are 2.5 errors, which a tone's calibration applies in part."""
    pattern, ones = np.array([1.0, -1, 1, -1]), np.ones(4)
    fitted = tiadc.calibrate(Converter.random(4).capture(Noise(), 8192), 4, blind=True)
    marginal = replace(fitted, gains=1 + 0.01 * pattern, gain_errors=0.004 * ones, skew_errors=1e-5 * ones)
    assert replace(marginal, skews=1e-3 * pattern).applied_shares["gain"] == 0
    assert replace(marginal, skews=1e-3 * pattern, method="tone").applied_shares["gain"] > 0.5
    # Beside skews whose images are higher, they can do no harm.
    assert replace(marginal, skews=0.02 * pattern).applied_shares["gain"] > 0.5
