"""Plans, judged by enumeration and by the simulator."""

import json
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st

import tiadc
from support.diagnostics import codes, raises
from tiadc import TiadcError
from tiadc._sampling import _arrangements
from tiadc.analysis.planning import plan_converter, plan_delays, plan_pattern
from tiadc.reconstruction.multicoset import Multicoset
from tiadc_simulator import Converter, Tone

EXAMPLE_1 = [(0, 1.3), (2.7, 3.7), (4.5, 5)]


def test_example_1_is_ranked_by_its_known_constants():
    plan = plan_pattern(EXAMPLE_1, 5, real=False)
    assert (plan.nyquist_rate, plan.landau_rate, plan.average_rate) == pytest.approx((5, 2.8, 3))
    assert [each.delays for each in plan.arrangements] == [(0, 1, 2), (0, 1, 3)]
    assert [each.psi_n for each in plan.arrangements] == pytest.approx([1.5415, 2.3058], abs=1e-4)
    assert (plan.best.psi_2, plan.best.psi_inf) == pytest.approx((3.6180, 5.2361), abs=1e-4)
    assert plan.optimal


@given(st.floats(0, 300), st.floats(0.1, 10))
@example(256, 0.1)
def test_one_bands_nyquist_rate_is_the_textbooks(low, width):
    high = low + width
    expected = 2 * high / np.floor(high / width + 1e-9)
    assert plan_pattern((low, high), 1).nyquist_rate == pytest.approx(expected)


@given(st.lists(st.integers(-20, 20), min_size=4, max_size=6, unique=True))
def test_no_lower_rate_than_the_nyquist_rate_avoids_aliasing(edges):
    bands = np.reshape(sorted(edges)[: len(edges) // 2 * 2], (-1, 2))

    def aliases(rate):
        shifted = bands + rate * np.arange(1, 42)[:, None, None, None]
        return np.any(
            np.minimum(bands[:, 1:], shifted[..., 1]) - np.maximum(bands[:, :1], shifted[..., 0]) > 1e-9
        )

    plan = plan_pattern(bands, 1, real=False)
    assert not aliases(plan.nyquist_rate)
    assert all(aliases(rate) for rate in np.linspace(plan.landau_rate - 0.01, plan.nyquist_rate - 1e-4, 60))


@pytest.mark.parametrize(("bands", "real"), [(EXAMPLE_1, False), ([(0.4, 0.9), (2.1, 2.5)], True)])
def test_the_search_finds_what_enumeration_finds(monkeypatch, bands, real):
    enumerated = plan_pattern(bands, 12, real=real)
    every = [(0, *rest) for rest in combinations(range(1, 12), enumerated.branches - 1)]
    quietest = min(Multicoset(bands, 12, pattern, real=real).psi_n for pattern in every)
    monkeypatch.setattr(_arrangements, "_MOST_ENUMERATED", 2)
    searched = plan_pattern(bands, 12, real=real, count=1)
    assert (enumerated.optimal, searched.optimal) == (True, False)
    assert [enumerated.best.psi_n, searched.best.psi_n] == pytest.approx([quietest] * 2, rel=1e-3)


def test_a_period_of_64_nears_the_landau_rate_and_beats_chance():
    plan, random = plan_pattern(EXAMPLE_1, 64, real=False), np.random.default_rng(0)
    assert plan.average_rate < 1.04 * plan.landau_rate
    assert Multicoset(EXAMPLE_1, 64, plan.best.delays, real=False).psi_n == pytest.approx(plan.best.psi_n)
    patterns = [random.permutation(64)[: plan.branches] for _ in range(50)]
    assert plan.best.psi_n < min(Multicoset(EXAMPLE_1, 64, each, real=False).psi_n for each in patterns) / 2


def test_two_branches_get_quadrature_delays_nearest_to_uniform():
    plan = plan_delays("1.31GHz:1.69GHz", 2, sample_rate="1GHz")
    assert plan.best.delays == pytest.approx((0, 5 / 6), abs=1e-3)
    assert plan.best.psi_n == pytest.approx(0.76, rel=1e-3)
    assert plan.optimal


@pytest.mark.parametrize("band", [(0, 0.45), (1.05, 1.45)])
def test_a_band_within_a_zone_gets_uniform_delays(band):
    plan = plan_delays(band, 4)
    assert plan.best.delays == (0, 1, 2, 3)
    assert not plan.warnings


def test_bands_in_hertz_get_a_rate_that_works():
    bands = [(0.9e9, 1e9), (2.41e9, 2.48e9)]
    plan = plan_delays(bands, 4)
    assert plan.landau_rate < plan.sample_rate < 2 * plan.landau_rate
    assert plan.best.psi_n < 2
    assert tiadc.Calibration.from_delays(plan.best.delays, bands, sample_rate=plan.sample_rate).warnings == ()


@pytest.mark.parametrize(
    ("branches", "samples", "band"), [(4, 8192, None), (3, 6000, (0.55, 0.95)), (16, 16384, None)]
)
def test_planned_tones_are_coherent_and_calibrate_cleanly(branches, samples, band):
    plan = plan_converter(branches, samples=samples, band=band, tones=3)
    converter = Converter.random(branches, seed=1, harmonics={2: -70, 3: -65})
    assert len(plan.tones) == 3
    for tone in plan.tones:
        assert plan.bands[0][0] < tone < plan.bands[0][1]
        assert np.gcd(round(tone * samples), samples) == 1
        calibration = tiadc.calibrate(converter.capture(Tone(tone), samples), branches, tone=tone)
        assert np.all(abs(calibration.skews - converter.skews) < 5 * calibration.skew_errors)


def worst_spur_dbc(offsets, gains, skews):
    """From the spectrum of a unit tone at 0.45·fs, for each row of mismatches."""
    index = np.arange(20 * offsets.shape[1])
    offsets, gains, skews = (np.tile(each, 20) for each in (offsets, gains, skews))
    cycles = 9 * len(index) // 20 - 1
    samples = (1 + gains) * np.cos(2 * np.pi * (cycles * index / len(index) + 0.45 * skews)) + offsets
    powers = abs(np.fft.rfft(samples)) ** 2
    powers[:, -1] /= 2
    return 10 * np.log10(np.delete(powers, [0, cycles], axis=1).max(axis=1) / powers[:, cycles])


@pytest.mark.parametrize("branches", [2, 3, 8])
def test_the_budgets_meet_the_target_and_are_not_idle(branches):
    plan = plan_converter(branches, sfdr_dbc=70)
    draws = np.random.default_rng(0).normal(size=(3, 3000, branches))
    patterns = draws - draws.mean(axis=2, keepdims=True)
    patterns /= patterns.std(axis=2, keepdims=True)

    def sizes(budget):
        return np.array([budget.offset, budget.gain, budget.skew])[:, None, None]

    for kind in np.eye(3)[:, :, None, None]:
        assert -73.1 < worst_spur_dbc(*patterns * kind * sizes(plan.alone)).max() < -69.99
    assert -71 < worst_spur_dbc(*patterns * sizes(plan.together)).max() < -69.99
    assert 0.985 < np.mean(worst_spur_dbc(*draws * sizes(plan.random)) < -70) < 0.999


@settings(max_examples=60)
@given(st.lists(st.tuples(st.floats(), st.floats()), max_size=2), st.integers(-1, 3), st.none() | st.floats())
def test_any_numbers_give_a_plan_in_json_or_a_clear_error(bands, count, rate):
    for planned in (
        lambda: plan_pattern(bands, count, sample_rate=rate),
        lambda: plan_delays(bands, count, sample_rate=rate),
        lambda: plan_converter(count, band=bands, sample_rate=rate, sfdr_dbc=60),
    ):
        with suppress(TiadcError):
            assert json.dumps(planned().to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("attempt", "code"),
    [
        (lambda: plan_pattern(EXAMPLE_1, 5, branches=2, real=False), "aliases_overlap"),
        (lambda: plan_pattern(EXAMPLE_1, 129), "invalid_option"),
        (lambda: plan_pattern(EXAMPLE_1, branches=3), "options_conflict"),
        (lambda: plan_pattern("1GHz:2GHz", 8, sample_rate=5), "invalid_band"),
        (lambda: plan_pattern("1GHz", 8), "invalid_band"),
        (lambda: plan_delays((1.31, 1.69), 3), "aliases_overlap"),
        (lambda: plan_converter(4, sfdr_dbc=-80), "invalid_option"),
        (lambda: plan_converter(4, band=(0.1, 0.1001), samples=64), "too_few_samples"),
    ],
)
def test_impossible_requests_are_refused(attempt, code):
    with raises(code):
        attempt()


@pytest.mark.parametrize(
    ("arguments", "planned", "shown"),
    [
        (
            "pattern --band -2:-0.7 --band 0.7:1.7 --band 2.5:3 --complex --period 5",
            lambda: plan_pattern(np.subtract(EXAMPLE_1, 2).round(9), 5, real=False),
            "1.5415",
        ),
        ("delays --band 1.31:1.69", lambda: plan_delays((1.31, 1.69)), "0 0.8333"),
        (
            "converter --branches 4 --sample-rate 5GHz --sfdr-dbc 80",
            lambda: plan_converter(4, sample_rate=5e9, sfdr_dbc=80),
            "0.00707 ps",
        ),
    ],
)
def test_the_command_shows_the_librarys_plan(cli, arguments, planned, shown):
    assert json.loads(cli("plan", *arguments.split(), "--json").stdout) == planned().to_dict()
    assert shown in cli("plan", *arguments.split()).stdout


def test_a_share_of_the_rate_is_read_where_there_is_a_rate():
    assert plan_pattern("0.1fs:0.2fs", 5, sample_rate=1e9) == plan_pattern((1e8, 2e8), 5, sample_rate=1e9)
    assert plan_delays("0 fs to 0.25 fs") == plan_delays((0, 0.25))
    assert plan_converter(4, sample_rate=1e9, band="0:0.25fs").bands == ((0, 2.5e8),)
    for attempt in (lambda: plan_pattern("0.1fs:0.2fs"), lambda: plan_delays("0.1fs:2GHz")):
        with raises("invalid_frequency"):
            attempt()


def test_a_plans_json_has_its_codes():
    assert "fewer_tones" in codes(plan_converter(4, samples=64, tones=64).to_dict())
