"""What is applied of a calibration, what is predicted of it, and what is said each time that it is used."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import tiadc
from support.diagnostics import codes
from support.truth import rms, worst_interleave_spur
from tiadc import Calibration, Diagnostic, fpga

PATTERN = np.array([1.0, -1, 1, -1])


def converted(tone, amplitude, count, offsets=0.0, gains=1.0, skews=0.0, noise=0.0, seed=0):
    offsets, gains, skews = (np.resize(each, count) for each in (offsets, gains, skews))
    wave = amplitude * np.cos(2 * np.pi * tone * (np.arange(count) + skews) + seed)
    return gains * wave + offsets + np.random.default_rng(seed).normal(0, noise, count)


def measured(offsets, gains, skews, errors, **others):
    by_kind = {
        f"{kind}_errors": np.full(4, each)
        for kind, each in zip(("offset", "gain", "skew"), errors, strict=True)
    }
    return Calibration(offsets=offsets, gains=gains, skews=skews, bands=((0, 0.3),), **by_kind, **others)


def test_each_kind_is_shrunk_by_its_own_errors_and_reported_in_full():
    calibration = measured(50 + PATTERN, 1 + 0.01 * PATTERN, 0.01 * PATTERN, (0.5, 0, 0.009))
    share = (1 - (1 + np.sqrt(2 / 3)) / 4) / 0.9
    assert calibration.applied_shares == pytest.approx({"offset": share, "gain": 1, "skew": 0})
    assert np.array_equal(calibration.skews, 0.01 * PATTERN)
    assert codes(calibration.corrector()) == ["estimates_shrunk"]
    samples = converted(0.125, 100, 512, 50 + share * PATTERN, calibration.gains)
    for method in ("fir", "dft"):
        clean = calibration.correct(samples, first_branch=0, method=method)
        assert clean == pytest.approx(converted(0.125, 100, 512, 50), abs=1e-6)
    exported = fpga.fixed_point(replace(calibration, unit="code"), data_bits=12, taps=5)
    assert exported.offsets == pytest.approx(50 + share * PATTERN)
    assert np.count_nonzero(exported.coefficients) == 4


def test_baseband_is_shrunk_too():
    calibration = replace(
        measured(np.zeros(4), np.ones(4), 0.01 * PATTERN, (0, 0, 0.01)), bands=((0.1, 0.4),)
    )
    envelope = calibration.baseband(converted(0.25, 1, 300), first_branch=0)
    assert envelope[100:200] == pytest.approx(1, abs=1e-4)


def spurs_of_estimates(size, errors, trials=30):
    """Return spurs before and after correction, and as predicted, for mismatches `size` times their errors."""
    random, rows = np.random.default_rng(0), []
    for _ in range(trials):
        draws = random.normal(size=(2, 3, 4))
        true, noise = (draws - draws.mean(axis=2, keepdims=True)) * np.sqrt(4 / 3) * np.c_[list(errors)]
        nominal = np.c_[[0, 1, 0]]
        calibration = measured(*(nominal + size * true + noise), errors, signal_amplitude=100)
        samples = converted(0.1875, 100, 64, *(nominal + size * true))
        clean = calibration.correct(samples, first_branch=0, method="dft")
        spurs = [worst_interleave_spur(each, 0.1875, 4) for each in (samples, clean)]
        rows.append([*spurs, calibration.predicted_spur_dbc(0.1875)[0]])
    return np.transpose(rows)


def test_estimates_that_are_mostly_noise_add_no_spurs():
    before, after, _ = spurs_of_estimates(0.3, (0.1, 1e-3, 1e-3))
    assert np.median(after - before) < 1


@pytest.mark.parametrize(("size", "errors"), [(1.5, (0.1, 1e-3, 1e-3)), (30, (0.1, 1e-6, 1e-6))])
def test_predicted_spurs_count_shrinkage_and_offsets(size, errors):
    _, after, predicted = spurs_of_estimates(size, errors)
    assert -6 < np.median(after - predicted) < 1


def test_no_prediction_is_below_a_spur_that_the_model_leaves_out():
    calibration = measured(PATTERN, np.ones(4), 0.01 * PATTERN, (1e-4, 1e-7, 1e-7), unmodelled_spur_dbc=-62)
    assert calibration.edge_spur_dbc == pytest.approx(-62)


def test_after_a_low_sweep_the_level_outside_the_band_is_held_or_its_change_is_stated():
    def capture(tone):
        size = np.array([1, -1]) * max(1 - (tone / 0.06) ** 2, 0)
        return converted(tone, 1000, 4096, 0, 1 - 0.005 * size, 0.03 * size, noise=2)

    sweep = [tiadc.Capture(capture(tone), first_branch=0) for tone in (0.0061, 0.0131, 0.0277, 0.0571)]
    calibration = tiadc.calibrate(sweep, 2)

    def worst_change(corrector):
        records = [capture(tone) for tone in np.linspace(calibration.bands[0][1], 0.497, 40)]
        return max((20 * np.log10(rms(corrector.apply(each)) / rms(each)) for each in records), key=abs)

    usual, short = calibration.corrector(), calibration.corrector(13)
    assert abs(worst_change(usual)) < 0.5
    assert "level_outside_band" not in codes(usual)
    assert worst_change(short) == pytest.approx(short.outside_level_db, rel=0.25)
    assert "level_outside_band" in [each.code for each in short.warnings]


SAMPLES = converted(0.2113, 1000, 4096, 3 * PATTERN, 1, [0.01, 0, 0, -0.01], noise=0.5)
USES = {
    "corrector": lambda calibration, corrector: calibration.corrector(9),
    "apply": lambda calibration, corrector: corrector.apply(SAMPLES),
    "stream": lambda calibration, corrector: list(corrector.stream(np.split(SAMPLES, 4))),
    "correct": lambda calibration, corrector: calibration.correct(SAMPLES, first_branch=0),
    "dft": lambda calibration, corrector: calibration.correct(SAMPLES, first_branch=0, method="dft"),
    "baseband": lambda calibration, corrector: calibration.baseband(SAMPLES, taps=9, first_branch=0),
    "check": lambda calibration, corrector: calibration.check(SAMPLES, first_branch=0),
    "assess": lambda calibration, corrector: tiadc.assess(calibration, SAMPLES, first_branch=0),
    "tracker": lambda calibration, corrector: calibration.tracker(),
    "export": lambda calibration, corrector: fpga.fixed_point(calibration, data_bits=12),
}


@pytest.fixture(scope="module")
def probably_wrong(tmp_path_factory):
    severe = Diagnostic.severe("branches_mixed_up", "Some branches are mixed up.")
    calibration = measured(3 * PATTERN, np.ones(4), [0.01, 0, 0, -0.01], (0.02, 1e-5, 1e-5), unit="code")
    path = tmp_path_factory.mktemp("severe") / "adc.json"
    replace(calibration, bands=((0.1, 0.3),), warnings=(severe,)).save(path)
    loaded = Calibration.load(path)
    with pytest.warns(tiadc.TiadcWarning):
        return loaded, loaded.corrector()


@pytest.mark.parametrize("use", USES)
def test_each_use_repeats_a_severe_warning_once_at_the_callers_line(probably_wrong, use):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        USES[use](*probably_wrong)
    assert [each.filename for each in heard if each.message.code == "branches_mixed_up"] == [__file__]


def test_a_trackers_stream_repeats_it_too(probably_wrong):
    with pytest.warns(tiadc.TiadcWarning):
        tracker = probably_wrong[0].tracker()
    with pytest.warns(tiadc.TiadcWarning) as heard:
        tracker.stream([SAMPLES])
    assert [each.message.code for each in heard] == ["branches_mixed_up"]


def test_correct_uses_the_first_branch_that_the_capture_shows():
    mismatches = {
        "offsets": [3, -2, 1, -2],
        "gains": [1.004, 0.997, 1.002, 0.997],
        "skews": [0.004, -0.003, 0.002, -0.003],
    }
    calibration = tiadc.calibrate(converted(0.4137, 1800, 16384, **mismatches, noise=0.5), 4)
    late = converted(0.2113, 1800, 8193, **mismatches, noise=0.5, seed=1)[1:]
    assert worst_interleave_spur(calibration.correct(late), 0.2113, 4) < -85
