"""Each inner loop that this machine can run, against a plain per-sample loop.

.ci/check-kernel runs this file again, with TIADC_TEST_KERNEL naming a library built for AddressSanitizer.
"""

import ctypes
import os
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from support.diagnostics import raises
from tiadc import Calibration
from tiadc.reconstruction import _compiled, _kernel


def libraries():
    if path := os.environ.get("TIADC_TEST_KERNEL"):
        code = ctypes.CDLL(path)
    elif installed := _compiled.installed_library():
        code = installed.code
    else:
        return []
    return [_compiled.Library(code, bits) for bits in (128, 256, 512) if bits <= code.widest_vector()]


@pytest.fixture(params=[None, *libraries()], ids=lambda library: str(library.bits) if library else "numpy")
def loop(request, monkeypatch):
    monkeypatch.setattr(_kernel, "installed_library", lambda: request.param)


def corrector_of(branches, taps, upsample=1):
    skews, gains, offsets = np.random.default_rng(branches).normal([[0], [1], [0]], 0.01, (3, branches))
    calibration = Calibration.from_delays(np.arange(branches) + skews, gains=gains, offsets=100 * offsets)
    return calibration.corrector(taps, upsample=upsample)


def test_the_kernel_is_built():
    if not libraries() and not os.environ.get("CI"):
        pytest.skip("the package was installed without a C compiler")
    assert _compiled.kernel_name().startswith("compiled")


@pytest.mark.usefixtures("loop")
@settings(
    max_examples=400 if "TIADC_TEST_KERNEL" in os.environ else 40, suppress_health_check=list(HealthCheck)
)
@given(seed=st.integers(0, 10**6))
def test_any_filter_and_range_equal_a_plain_loop_and_each_other(seed):
    random = np.random.default_rng(seed)
    branches = int(random.choice([1, 2, 3, 4, 4, 7, 8, 16, 37, 64, 255, 256]))
    length, outputs = int(random.choice([1, 3, 9, 17, 33, 49, 65, 81, 131])), int(random.choice([1, 1, 1, 3]))
    taps, bias = random.normal(size=(branches, outputs, length)), random.normal(size=(branches, outputs))
    source = np.dtype(random.choice(["i1", "u1", "i2", "u2", ">i2", "i4", "f2", "f4", "f8"]))
    dtype = np.dtype("f8" if source in ("i4", "f8") else "f4")
    low, high = (-99, 99) if source.kind == "f" else (np.iinfo(source).min, np.iinfo(source).max)
    count, start, step = int(random.integers(1, 4000)), int(random.integers(0, 999)), random.choice([1, 1, 2])
    samples = random.uniform(low, high, count * step).astype(source)[::step]
    samples.flags.writeable = bool(seed % 2)
    kernel = _kernel.Kernel(taps, bias, dtype)

    def run(first, last):
        result = np.full((last - first) * outputs, np.nan, dtype)
        kernel.fill(result, samples, start, start + first, start + last)
        return result

    whole, half = run(0, count), length // 2
    edges = np.unique([0, *random.integers(0, count, 3), count]).tolist()
    assert np.array_equal(np.concatenate([run(*part) for part in pairwise(edges)]), whole)
    for n in random.integers(half, count - half, 12) if count > length else ():
        expected = bias[(start + n) % branches].copy()
        for j in range(length):
            expected += taps[(start + n) % branches, :, j] * float(samples[n + half - j])
        tolerance = 8 * np.finfo(dtype).eps * length * high
        assert abs(whole[n * outputs :][:outputs] - expected).max() < tolerance


@pytest.mark.usefixtures("loop")
@pytest.mark.parametrize(("branches", "dtype"), [(4, "i2"), (3, "i4")])
def test_threads_and_chunks_do_not_change_the_result(branches, dtype, monkeypatch):
    corrector = corrector_of(branches, 9)
    samples = np.random.default_rng(0).integers(-2000, 2000, 40_077).astype(dtype)
    streamed = np.concatenate(list(corrector.stream(np.split(samples, [1, 3, 6, 4000, 40_076]), 2)))
    monkeypatch.setattr(_kernel, "_THREADED_FROM", 0)
    monkeypatch.setattr(_kernel, "_thread_count", lambda: 3)
    assert np.array_equal(corrector.apply(samples, 2), streamed)


def test_out_gets_the_same_result_whatever_its_layout():
    corrector = corrector_of(4, 17)
    samples = np.random.default_rng(0).integers(-2000, 2000, 5000).astype(np.float32)
    expected = corrector.apply(samples, 1)
    for out in (np.empty(5000, "f4"), np.empty(5000, "f8"), np.empty(10_000, "f4")[::2], samples):
        assert corrector.apply(samples, 1, out=out) is out
        assert np.array_equal(out, expected)


@pytest.mark.parametrize(
    "out",
    [np.empty(100), np.empty((200, 1)), np.empty(200, "i2"), np.broadcast_to(0.0, 200), [0.0] * 200],
    ids=["short", "two axes", "whole numbers", "read-only", "list"],
)
def test_an_out_that_cannot_hold_the_result_is_refused(out):
    with raises("invalid_option"):
        corrector_of(2, 3, upsample=2).apply(np.zeros(100), out=out)


def test_a_corrector_that_was_used_can_be_sent_to_another_process():
    corrector, samples = corrector_of(4, 9), np.arange(500, dtype=np.int16)
    expected = corrector.apply(samples)
    assert np.array_equal(pickle.loads(pickle.dumps(corrector)).apply(samples), expected)
