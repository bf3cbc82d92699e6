"""Venkataramani and Bresler's cells, reconstruction and bounds."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from support.diagnostics import raises
from tiadc.reconstruction.multicoset import Multicoset

EXAMPLE_1 = [(0, 1.3), (2.7, 3.7), (4.5, 5)]
SCHEMES = [
    Multicoset(EXAMPLE_1, 5, [0, 1, 2], real=False),
    Multicoset(EXAMPLE_1, 5, [0, 1, 3], real=False),
    Multicoset(EXAMPLE_1, 10, [0, 1, 2, 4, 5, 7, 8], real=False),
    Multicoset([(0.4, 0.9), (2.1, 2.5)], 10, [0, 1, 3, 4, 7, 8]),
]
LENGTH = 200


def outside_bins(scheme):
    """The DFT bins of the paper's [F] less F."""
    frequencies = np.arange(LENGTH) * 5 / LENGTH
    if scheme.real:
        size = np.minimum(frequencies, 5 - frequencies)
        return ~(((size > 0.4001) & (size < 0.8999)) | ((size > 2.1001) & (size < 2.4999)))
    return ~np.any(
        [(low - 1e-9 < frequencies) & (frequencies < high - 1e-9) for low, high in EXAMPLE_1], axis=0
    )


def error_of(scheme, signal):
    if scheme.real and np.iscomplexobj(signal):
        return error_of(scheme, signal.real) + 1j * error_of(scheme, signal.imag)
    return scheme.reconstruct(scheme.sample(signal)) - signal


def test_example_1_has_the_papers_sets():
    cells = SCHEMES[0].cells
    assert [cell.low for cell in cells] == pytest.approx([0, 0.3, 0.5, 0.7])
    assert [cell.high for cell in cells] == pytest.approx([0.3, 0.5, 0.7, 1])
    assert [cell.active for cell in cells] == [(0, 1, 3), (0, 3), (0, 3, 4), (0, 2, 4)]
    assert [cell.idle for cell in cells] == [(2, 4), (1, 2, 4), (1, 2), (1, 3)]
    assert (SCHEMES[0].sample_rate, SCHEMES[0].landau_rate, SCHEMES[0].average_rate) == pytest.approx(
        (5, 2.8, 3)
    )


def test_example_1_has_the_known_constants():
    bunched, spread = SCHEMES[:2]
    assert (bunched.psi_2, bunched.psi_inf, bunched.psi_n) == pytest.approx(
        (3.6180, 5.2361, 1.5415), abs=1e-4
    )
    assert spread.psi_n == pytest.approx(2.3058, abs=1e-4)


@given(st.integers(2, 12), st.booleans(), st.integers(0, 9999))
def test_a_bunched_pattern_rebuilds_any_bands_from_the_true_instants(period, real, seed):
    random, frames = np.random.default_rng(seed), 40
    bands = np.sort(random.choice(50, 4, replace=False) / 100).reshape(2, 2) + (2 if real else -0.3)
    fewest = max(len(cell.active) for cell in Multicoset(bands, period, [0], sample_rate=1, real=real).cells)
    scheme = Multicoset(bands, period, range(fewest), sample_rate=1, real=real)
    lines = np.arange(-frames * period, 3 * frames * period) / (frames * period)
    lines = lines[np.any([(low + 1e-9 < lines) & (lines < high - 1e-9) for low, high in bands], axis=0)]
    sizes = random.normal(size=(len(lines), 2)) @ [1, 1j]

    def signal(times):
        values = np.exp(2j * np.pi * np.outer(times, lines)) @ sizes
        return values.real if real else values

    kept = signal((np.arange(frames)[:, None] * period + np.arange(fewest)).ravel())
    assert abs(scheme.reconstruct(kept) - signal(np.arange(frames * period))).max() < 1e-7


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_aliasing_bounds_hold_and_the_energy_bound_is_reached(scheme):
    random, outside = np.random.default_rng(0), outside_bins(scheme)
    for density in np.geomspace(0.01, 1, 20):
        spectrum = random.normal(size=(LENGTH, 2)) @ [1, 1j] * (~outside | (random.random(LENGTH) < density))
        error = error_of(scheme, np.fft.ifft(spectrum, norm="forward"))
        assert np.sqrt(np.mean(abs(error) ** 2)) <= scheme.psi_2 * np.linalg.norm(spectrum[outside]) + 1e-9
        assert abs(error).max() <= scheme.psi_inf * abs(spectrum[outside]).sum() + 1e-9

    tones = np.exp(2j * np.pi * np.outer(np.flatnonzero(outside), np.arange(LENGTH)) / LENGTH)
    errors = np.array([error_of(scheme, tone) for tone in tones])
    assert 0.7 * scheme.psi_inf < abs(errors).max() <= scheme.psi_inf + 1e-9
    worst = np.linalg.svd(errors, full_matrices=False)[0][:, 0].conj() @ tones
    assert np.linalg.norm(error_of(scheme, worst)) / np.linalg.norm(worst) == pytest.approx(scheme.psi_2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_noise_is_amplified_by_psi_n(scheme):
    noise = np.random.default_rng(0).normal(size=30000 * len(scheme.pattern))
    assert np.mean(abs(scheme.reconstruct(noise)) ** 2) == pytest.approx(scheme.psi_n, rel=0.02)


def test_the_corrector_rebuilds_a_record_that_is_not_periodic():
    scheme = Multicoset(["100MHz:180MHz", "0.34 fs to 0.42 fs"], 8, [0, 1, 2, 3, 5], sample_rate="1GHz")
    signal = np.cos(2 * np.pi * np.outer(np.arange(2000), [0.1013, 0.1771, 0.3517, 0.4193])).sum(axis=1)
    assert abs(scheme.reconstruct(scheme.sample(signal), method="fir") - signal)[300:-300].max() < 1e-4


@pytest.mark.parametrize(("pattern", "code"), [([0, 2], "pattern_singular"), ([0], "aliases_overlap")])
def test_the_rank_test_fails_where_aliases_cannot_be_separated(pattern, code):
    bands = [(0, 1), (2, 3)]
    scheme = Multicoset(bands, 4, pattern, sample_rate=4, real=False)
    assert not scheme.reconstructs
    assert scheme.psi_2 == scheme.psi_inf == scheme.psi_n == np.inf
    with raises(code):
        scheme.reconstruct(np.ones(8))
    assert Multicoset(bands, 4, [0, 1], sample_rate=4, real=False).reconstructs


@pytest.mark.parametrize(
    ("attempt", "code"),
    [
        (lambda: Multicoset((0, 1), 4, [0, 4]), "invalid_option"),
        (lambda: Multicoset((0, 1), 4, [1, 1]), "invalid_option"),
        (lambda: Multicoset((-1, 1), 4, [0]), "invalid_band"),
        (lambda: Multicoset((0.4, 0.6), 4, [0], sample_rate=1), "aliases_overlap"),
        (lambda: SCHEMES[0].reconstruct(np.ones(7)), "incomplete_frame"),
        (lambda: SCHEMES[0].reconstruct([1, 2, np.inf]), "sample_not_finite"),
        (lambda: SCHEMES[0].reconstruct(np.ones(6), method="fir"), "invalid_option"),
        (lambda: SCHEMES[3].reconstruct(np.ones(6) * 1j), "invalid_samples"),
    ],
)
def test_bad_input_is_refused(attempt, code):
    with raises(code):
        attempt()
