import json

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tiadc
from support.diagnostics import codes, raises
from tiadc_simulator import Converter, Tone

COUNT = 65536
TIME = np.arange(COUNT)


def cosine(frequency, dbc=0.0, phase=0.3):
    return 10 ** (dbc / 20) * np.cos(2 * np.pi * frequency * TIME + phase)


def power_sum(*levels):
    return 10 * np.log10(sum(10 ** (level / 10) for level in levels))


@given(
    cycles=st.integers(300, 7500), fraction=st.sampled_from([0, 0.25, 0.5, 0.731]), seed=st.integers(0, 99)
)
def test_figures_match_closed_forms(cycles, fraction, seed):
    tone = (2 * cycles + 1 + fraction) / COUNT
    noise = np.random.default_rng(seed).normal(size=COUNT)
    noise *= np.sqrt(0.5e-8) / noise.std()
    spurs = cosine(2 * tone, -62) + cosine(3 * tone, -55) + cosine(tone + 0.25, -50) + cosine(0.25, -58)
    analysis = tiadc.analyze(7 + cosine(tone) + spurs + noise, 4, sample_rate=1e9)
    if analysis.warnings:
        assert "harmonic_on_spur" in codes(analysis)
        return
    sinad = -power_sum(-62, -55, -50, -58, -80)
    assert analysis.sfdr_dbc == pytest.approx(50, abs=0.1)
    assert analysis.interleave_spur_dbc == pytest.approx(-50, abs=0.1)
    assert analysis.thd_db == pytest.approx(power_sum(-62, -55), abs=0.1)
    assert analysis.snr_db == pytest.approx(80, abs=0.1)
    assert analysis.sinad_db == pytest.approx(sinad, abs=0.1)
    assert analysis.enob == pytest.approx((sinad - 1.76) / 6.02, abs=0.02)
    assert analysis.noise_density_dbc == pytest.approx(-80 - 10 * np.log10(5e8), abs=0.1)
    assert [spur.label for spur in analysis.spurs[:4]] == ["f+fs/4", "H3", "fs/4", "H2"]
    assert [spur.kind for spur in analysis.spurs[:3]] == ["image", "harmonic", "offset"]


def test_an_ideal_quantiser_has_its_bits_at_any_level():
    capture = Converter(bits=10, noise=0).capture(Tone(0.123456, 0.5))
    analysis = tiadc.analyze(capture, 4)
    assert analysis.enob == pytest.approx(10, abs=0.02)
    assert analysis.tone_dbfs == pytest.approx(-6.02, abs=0.02)
    assert tiadc.analyze(capture.samples).enob == pytest.approx(9, abs=0.02)


def test_the_spur_at_half_the_rate_counts_its_true_power():
    analysis = tiadc.analyze(cosine(0.1234) + 1e-3 * (-1.0) ** TIME, 2)
    assert analysis.interleave_spur_dbc == pytest.approx(-60 + 3.01, abs=0.01)


def test_a_stray_line_limits_sfdr_and_counts_as_noise():
    analysis = tiadc.analyze(cosine(0.1234) + cosine(0.30017, -70), 4)
    assert (analysis.sfdr_dbc, analysis.snr_db) == pytest.approx((70, 70), abs=0.05)
    assert (analysis.spurs[0].kind, analysis.spurs[0].frequency) == ("other", pytest.approx(0.30017))


def test_without_a_branch_count_interleave_spurs_are_noise():
    analysis = tiadc.analyze(cosine(0.1234) + cosine(0.3734, -50))
    assert analysis.interleave_spur_dbc is None
    assert (analysis.sfdr_dbc, analysis.snr_db) == pytest.approx((50, 50), abs=0.05)


@pytest.mark.parametrize(("tone", "image"), [(0.125, 0.375), (0.25, 0.5)])
def test_a_degenerate_tone_is_measured_with_a_warning(tone, image):
    analysis = tiadc.analyze(cosine(tone) + cosine(image, -50, np.pi / 4), 4)
    assert analysis.interleave_spur_dbc == pytest.approx(-50, abs=0.1)
    assert "tone_degenerate" in codes(analysis)
    assert codes(json.loads(json.dumps(analysis.to_dict()))) == codes(analysis)


def test_spurs_stand_beside_their_predictions():
    converter = Converter.random(4)
    calibration = tiadc.calibrate(converter.capture(Tone(0.3719)), 4)
    proof = tiadc.assess(calibration, converter.capture(Tone(0.1357), first_branch=3))
    raw, left = (
        [spur for spur in each.spurs if spur.kind in ("image", "offset")]
        for each in (proof.before, proof.after)
    )
    assert len(raw) == 5
    assert [spur.predicted_dbc for spur in raw] == pytest.approx([spur.level_dbc for spur in raw], abs=0.2)
    assert all(spur.level_dbc < spur.predicted_dbc + 15 < -90 for spur in left)
    assert (proof.first_branch, proof.fitted) == (3, False)
    assert json.loads(json.dumps(proof.to_dict(), allow_nan=False))["after"]["sfdr_dbc"] > 95


@pytest.mark.parametrize(
    ("samples", "code"),
    [
        (np.zeros(999), "no_signal"),
        (np.random.default_rng(0).normal(size=999), "no_tone"),
        (np.arange(9), "too_few_samples"),
    ],
)
def test_no_tone_is_refused(samples, code):
    with raises(code):
        tiadc.analyze(samples, 4)
