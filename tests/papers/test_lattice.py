"""Lin and Vaidyanathan's discrete-time and two-dimensional cases."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, strategies as st

from support.diagnostics import raises
from tiadc.reconstruction.lattice import Lattice


def signal_within(support, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *support.shape))
    return np.fft.ifftn(support * (real + 1j * imaginary), norm="ortho")


def union_of_zones(matrix, shape, zones, seed):
    """A random support in the paper's class U(M, L). Bins alias when Mᵀ takes them to the same fractions."""
    bins = np.indices(shape).reshape(len(shape), -1).T
    fractions = np.rint((bins / shape) @ np.atleast_2d(matrix) * np.prod(shape)) % np.prod(shape)
    _, families = np.unique(fractions, axis=0, return_inverse=True)
    random, support = np.random.default_rng(seed), np.zeros(len(bins), dtype=bool)
    for family in range(families.max() + 1):
        support[random.choice(np.flatnonzero(families == family), zones, replace=False)] = True
    return support.reshape(shape)


def rebuilding_error(lattice, signal, cosets):
    return abs(lattice.reconstruct(np.where(lattice.kept(cosets), signal, np.nan), cosets) - signal).max()


def example_1():
    support = np.zeros((12, 12), dtype=bool)
    support[:6, :6] = support[6:8, :6] = support[2:4, 6:] = support[10:, 6:] = True
    return support


@given(st.integers(2, 9), st.integers(1, 8), st.integers(0, 999))
def test_theorem_2_the_first_components_rebuild_any_sequence(period, zones, seed):
    zones = min(zones, period - 1)
    support = union_of_zones(period, (7 * period,), zones, seed)
    lattice, signal = Lattice(period, support), signal_within(support)
    assert lattice.overlap == zones
    assert np.array_equal(lattice.kept(range(zones)), np.arange(7 * period) % period < zones)
    assert rebuilding_error(lattice, signal, range(zones)) < 1e-10


@pytest.mark.parametrize(
    ("matrix", "zones"),
    [([[1, 1], [-1, 1]], 1), ([[2, 1], [0, 2]], 2), ([[2, 0], [0, 3]], 3), ([[1, 2], [2, -2]], 4)],
)
def test_a_cyclic_lattice_rebuilds_any_image(matrix, zones):
    support = union_of_zones(matrix, (12, 24), zones, seed=1)
    lattice = Lattice(matrix, support)
    cosets = lattice.find_cosets()
    assert len(cosets) == zones
    assert lattice.kept(cosets).sum() == support.sum()
    assert lattice.kept([(0, 0)])[tuple(np.array(matrix) @ [1, 2] % (12, 24))]
    assert rebuilding_error(lattice, signal_within(support), cosets) < 1e-10


def test_example_1_is_impossible_from_two_cosets_and_possible_from_three():
    lattice, signal = Lattice([[2, 0], [0, 2]], example_1()), signal_within(example_1())
    assert lattice.overlap == 2
    with raises("pattern_singular"):
        lattice.find_cosets()
    for pair in combinations(lattice.cosets, 2):
        with raises("pattern_singular"):
            lattice.reconstruct(signal, pair)
    assert rebuilding_error(lattice, signal, lattice.find_cosets(3)) < 1e-10


def test_a_real_image_comes_back_real_with_the_predicted_noise():
    frequencies = np.fft.fftfreq(192)
    support = np.hypot(*np.meshgrid(frequencies, frequencies)) < 0.3
    lattice, image = Lattice([[2, 0], [0, 2]], support), signal_within(support).real
    cosets = lattice.find_cosets()
    assert cosets.tolist() == [[0, 0], [1, 1]]
    assert rebuilding_error(lattice, image, cosets) < 1e-10
    noise = lattice.reconstruct(np.random.default_rng(2).normal(size=image.shape), cosets)
    assert noise.dtype == float
    assert noise.var() == pytest.approx(lattice.noise_gain(cosets), rel=0.04)


@pytest.mark.parametrize(
    ("attempt", "code"),
    [
        (lambda: Lattice(5, np.ones(12, bool)), "options_conflict"),
        (lambda: Lattice(1.5, np.ones(12, bool)), "invalid_option"),
        (lambda: Lattice([[1, 2], [2, 4]], example_1()), "invalid_option"),
        (lambda: Lattice(2, example_1()), "invalid_option"),
        (lambda: Lattice(2, np.ones(12)), "invalid_option"),
        (lambda: Lattice(2, np.ones(12, bool)).kept([0, 2]), "invalid_option"),
        (lambda: Lattice(2, np.ones(12, bool)).reconstruct(np.ones(6), [0, 1]), "invalid_samples"),
        (lambda: Lattice(2, np.arange(12) < 3).reconstruct(np.ones(12), [0]), "options_conflict"),
    ],
)
def test_bad_input_is_refused(attempt, code):
    with raises(code):
        attempt()
