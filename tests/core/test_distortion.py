import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tiadc
from support.diagnostics import codes, raises

COUNT = 8192
OFFSETS, GAINS, SKEWS = np.array([[3, -3], [1.004, 0.996], [0.004, -0.004]])
CUBIC = np.array([-0.005, -0.002])


def capture(tones, *, cubic=CUBIC, rising=0.0, impurity=0.003, peak=0.9, count=COUNT, first=0):
    """Two branches, each x + cubic·(x³ + rising·x²·x′), behind generators with harmonics at -50 dBc."""
    random = np.random.default_rng(round(1e6 * tones[0]))
    branch = (np.arange(count) + first) % 2
    x = slope = 0
    for frequency, size in (
        (order * f, size) for f in tones for order, size in enumerate((1, impurity, impurity), 1)
    ):
        angles = 2 * np.pi * frequency * (np.arange(count) + SKEWS[branch]) + random.uniform(0, 7)
        x = x + peak / len(tones) * size * np.cos(angles)
        slope = slope - peak / len(tones) * size * 2 * np.pi * frequency * np.sin(angles)
    levels = 2048 * GAINS[branch] * (x + cubic[branch] * (x**3 + rising * x**2 * slope)) + OFFSETS[branch]
    return np.round(levels + random.normal(0, 0.3, count)).clip(-2048, 2047).astype(np.int16)


def spectrum(calibration, cycles=1301, method="fir", **converter):
    """The lines of a corrected pure tone, in dBc, without DC and the tone."""
    samples = capture([cycles / 4096], impurity=0, count=4096 + 512, **converter)
    lines = abs(np.fft.rfft(calibration.correct(samples, first_branch=0, method=method)[256:-256]))
    levels = 20 * np.log10(lines / lines[cycles] + 1e-20)
    levels[[0, cycles]] = -400
    return levels


@pytest.fixture(scope="module")
def static():
    return tiadc.calibrate(capture([0.2113, 0.2731]), 2, distortion=True)


@pytest.fixture(scope="module")
def rising():
    pairs = [capture([0.0713, 0.1031], rising=1), capture([0.3877, 0.4213], rising=1, first=1)]
    return tiadc.calibrate(pairs, 2, distortion=True)


def test_two_impure_tones_give_the_curves_and_the_mismatches(static):
    assert spectrum(replace(static, _curves=None)).max() > -65
    assert spectrum(static).max() < -88
    assert not static.warnings
    assert static.skews == pytest.approx(SKEWS, abs=3e-5)
    assert (len(static.tones), len(static.provenance["captures"])) == (2, 1)


def test_terms_that_rise_with_frequency_are_kept_only_where_shown(static, rising):
    assert static._curves.reach == 0
    assert max(spectrum(rising, cycles, rising=1).max() for cycles in (601, 1301)) < -85
    assert [each["first_branch"] for each in rising.provenance["captures"]] == [0, 1]
    assert "glitch" not in codes(rising)


@pytest.mark.parametrize("tones", [[0.2113, 0.2731], [0.3719]])
def test_a_generators_harmonics_are_not_learned(tones):
    calibration = tiadc.calibrate(capture(tones, cubic=0 * CUBIC, impurity=0.01), 2, distortion=True)
    assert not calibration.has_distortion
    assert "no_distortion_found" in codes(calibration)


def test_one_tone_corrects_only_the_differences_unless_it_is_filtered():
    third = 4096 - 3 * 1301
    calibration = tiadc.calibrate(capture([0.3719]), 2, distortion=True)
    before, after = spectrum(replace(calibration, _curves=None)), spectrum(calibration)
    assert "distortion_differences_only" in codes(calibration)
    assert after[third] == pytest.approx(before[third], abs=0.5)
    assert after[2048 - third] < before[2048 - third] - 12
    filtered = tiadc.calibrate(capture([0.3719], impurity=0), 2, distortion=True, filtered_source=True)
    assert spectrum(filtered).max() < -88


def test_past_the_codes_that_were_seen_the_correction_is_held(static):
    samples = np.repeat([2000.0, 4000.0, 1e6], 2)
    changes = (static._curves.apply(samples, 0) - samples).reshape(3, 2)
    assert changes == pytest.approx(np.tile(changes[0], (3, 1)))
    assert "outside_distortion_range" in codes(tiadc.assess(static, capture([0.3719], peak=0.99)))


def test_clipped_samples_are_left_out():
    calibration = tiadc.calibrate(capture([0.2113, 0.2731], peak=1.1), 2, distortion=True)
    assert "clipped" in codes(calibration)
    assert spectrum(calibration).max() < -88


def test_tones_that_repeat_soon_show_no_curve():
    calibration = tiadc.calibrate(capture([0.13, 0.21], cubic=0 * CUBIC, impurity=0), 2, distortion=True)
    assert "distortion_not_shown" in codes(calibration)


@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, 200), max_size=8), first=st.integers(0, 1))
def test_a_stream_equals_the_whole_record(rising, cuts, first):
    samples, corrector = capture([0.3719], count=200), rising.corrector()
    streamed = np.concatenate(list(corrector.stream(np.split(samples, sorted(cuts)), first)))
    assert np.array_equal(streamed, corrector.apply(samples, first))


def test_the_file_keeps_the_curves(rising):
    content, samples = json.loads(json.dumps(rising.to_dict())), capture([0.3719], count=500)
    loaded = tiadc.Calibration.from_dict(content)
    assert np.array_equal(*(each.correct(samples, first_branch=0) for each in (loaded, rising)))
    for damage in ({"slope_taps": []}, {"spans": [[1, 1], [0, 1]]}, {"coefficients": [[0.0], [0.0]]}):
        with raises("calibration_damaged"):
            tiadc.Calibration.from_dict(content | {"distortion": content["distortion"] | damage})


def test_every_use_takes_the_curves_off(static):
    assert spectrum(static, method="dft").max() < -75
    fresh = capture([0.2431], impurity=0, peak=0.5, first=1)
    assert static.check(fresh).still_good
    tracked = np.concatenate(list(static.tracker(block=4096).stream([capture([0.2431], impurity=0)])))
    assert tiadc.analyze(tracked, 2).thd_db < -85
    proof = tiadc.assess(static, capture([0.1513, 0.1731], impurity=0))
    assert proof.after.imd3_dbc < proof.before.imd3_dbc - 15


@pytest.mark.parametrize("options", [{"distortion": True, "blind": True}, {"filtered_source": True}])
def test_options_that_conflict_are_refused(options):
    with raises("options_conflict"):
        tiadc.calibrate(capture([0.3719]), 2, **options)
