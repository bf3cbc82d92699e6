from dataclasses import replace

import numpy as np
import pytest

import tiadc
from support.diagnostics import codes
from support.truth import worst_interleave_spur
from tiadc_simulator import Converter, Multitone, Noise, Tone

SIGNALS = [
    Tone(0.0213),
    Tone(0.4321),
    Noise(),
    Multitone([Tone(0.1013, 0.4), Tone(0.3307, 0.4)]),
    Tone(0.1, 0),
]


def calibrated(converter):
    return tiadc.calibrate(converter.capture(Tone(0.3719), 16384), converter.branches)


@pytest.mark.parametrize("branches", [2, 3, 8])
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_first_branch_is_found_from_any_signal(branches, signal):
    converter = Converter.random(branches, seed=branches)
    calibration = calibrated(converter)
    for start in {0, 1, branches - 1}:
        assert calibration.find_first_branch(
            converter.capture(signal, 16384, first_branch=start)
        ) == tiadc.Alignment(start)


@pytest.mark.parametrize("only", ["offset_rms", "gain_rms", "skew_rms"])
def test_one_kind_of_mismatch_is_signature_enough(only):
    converter = Converter.random(
        4, **{name: 0 for name in ("offset_rms", "gain_rms", "skew_rms") if name != only}
    )
    clean = calibrated(converter).correct(
        converter.capture(Tone(0.2113), first_branch=3), first_branch="auto"
    )
    assert worst_interleave_spur(clean, 0.2113, 4) < -95


def test_a_capture_may_state_its_first_branch():
    converter = Converter.random(4)
    capture = replace(converter.capture(Tone(0.2113), first_branch=2), first_branch=2)
    assert worst_interleave_spur(calibrated(converter).correct(capture), 0.2113, 4) < -95
    assert tiadc.calibrate(capture, 4).skews == pytest.approx(converter.skews, abs=1e-5)


def test_weak_evidence_and_the_wrong_converter_are_reported():
    ideal = Converter(branches=4)
    weak = calibrated(ideal).find_first_branch(ideal.capture(Tone(0.2113)))
    assert (weak.confident, weak.fits) == (False, True)
    assert "first_branch_unsure" in codes(weak)

    converter = Converter.random(8)
    calibration = calibrated(converter)
    for capture in (
        Converter.random(8, seed=1).capture(Tone(0.2113)),
        calibration.correct(converter.capture(Tone(0.2113))),
    ):
        with pytest.warns(tiadc.TiadcWarning) as caught:
            calibration.correct(capture, first_branch="auto")
        assert [each.message.code for each in caught] == ["capture_does_not_fit"]


@pytest.mark.parametrize("branches", [2, 3, 4, 5, 6, 8, 12, 16, 32, 63, 64])
@pytest.mark.parametrize(
    "settings", [{}, {"harmonics": {2: -45, 3: -40}}, {"offset_rms": 0, "gain_rms": 0, "skew_rms": 2e-4}]
)
def test_the_branch_count_is_found(branches, settings):
    converter = Converter.random(branches, seed=branches, **settings)
    assert tiadc.calibrate(converter.capture(Tone(0.3 + 0.001234 * branches), 32768)).branches == branches


def test_the_smallest_count_that_explains_the_spurs_is_taken():
    converter = Converter(branches=8, skews=[0.01, -0.01] * 4, offsets=[1, 2, 0, -3] * 2)
    assert tiadc.calibrate(converter.capture(Tone(0.3719))).branches == 4


def test_no_branches_are_invented():
    random, alarms = np.random.default_rng(0), 0
    for seed in range(60):
        harmonics = {2: -30, 3: -25, 5: -40, 7: -50, 13: -60} if seed % 2 else {}
        tone = random.uniform(0.02, 0.48) if seed % 4 < 2 else (2 * random.integers(40, 980) + 1) / 4096
        try:
            tiadc.calibrate(Converter(branches=1, seed=seed, harmonics=harmonics).capture(Tone(tone), 4096))
            alarms += 1
        except tiadc.TiadcError as error:
            alarms += error.code != "branch_count_unknown"
    assert alarms <= 1


@pytest.mark.parametrize(
    ("scale", "zero", "first_branch"),
    [(1 / 2048, 0, 0), (1 / 2048, 0, "auto"), (1, 2048, "auto"), (16, 0, "auto")],
)
def test_a_capture_on_another_scale_warns(scale, zero, first_branch):
    converter = Converter.random(4)
    samples = converter.capture(Tone(0.2113)).samples * float(scale) + zero
    with pytest.warns(tiadc.TiadcWarning) as caught:
        calibrated(converter).correct(samples, first_branch=first_branch)
    assert "capture_scale_differs" in [each.message.code for each in caught]


def test_dead_branches_that_fit_two_rotations_are_reported():
    converter = Converter.random(8)
    captures = [converter.capture(Tone(0.1213), 8192).samples * (np.arange(8192) % 4 != 1) for _ in range(2)]
    assert "first_branch_unsure" in codes(tiadc.calibrate(captures, 8, dead_branches=[1, 5]))


def test_a_count_that_any_capture_states_is_kept():
    converter = Converter(branches=4, skews=[0.01, -0.01] * 2)
    first, second = (converter.capture(Noise([(0.05, 0.3)], seed=seed)) for seed in (0, 1))
    assert tiadc.calibrate([first, replace(second, branches=4)], blind=True).branches == 4
