import numpy as np
import pytest
from hypothesis import given, strategies as st

from support.diagnostics import raises
from tiadc._core import (
    format_bands,
    format_frequency,
    format_quantity,
    parse_frequency,
    resolve_bands,
    spread_over,
)


@pytest.mark.parametrize(
    "text", ["2.5GHz", "2.5 GS/s", "2.5e9", "2500 MHz", "2.5ghz", "2500Msps", " 2.5G ", "2.5 GSa/s"]
)
def test_rates_as_people_type_them(text):
    assert parse_frequency(text) == 2.5e9


@pytest.mark.parametrize(
    "text", ["", "fast", "-5GHz", "0", "5 mHz", "5m", "5 ms", "2,5GHz", "nan", "1e999", "5 GV"]
)
def test_what_is_unclear_is_refused(text):
    with raises("invalid_frequency"):
        parse_frequency(text)


@given(st.floats(1, 1e14))
def test_what_is_printed_reads_back(value):
    assert parse_frequency(format_quantity(value, "Hz")) == pytest.approx(value, rel=1e-5)


RATES = st.none() | st.floats(1e-3, 1e13)


@given(st.just(0.0) | st.floats(1e-8, 500), RATES)
def test_a_printed_frequency_reads_back(cycles, rate):
    read = parse_frequency(format_frequency(cycles, rate), rate or 1, allow_zero=True)
    assert read == pytest.approx(cycles * (rate or 1), rel=1e-5, abs=0)


@given(
    st.lists(st.tuples(st.just(0.0) | st.floats(1e-6, 500), st.floats(1e-7, 1)), min_size=1, max_size=3),
    RATES,
)
def test_printed_bands_read_back_however_narrow(starts_and_widths, rate):
    bands = tuple((low, low + width) for low, width in starts_and_widths)
    read = np.array(resolve_bands(format_bands(bands, rate), rate or 1)) / (rate or 1)
    assert np.sort(read, axis=0) == pytest.approx(np.sort(bands, axis=0), rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "band",
    [
        "0:2GHz",
        "0 Hz to 2 GHz",
        "0:0.4fs",
        (0, "2GHz"),
        ["0", "0.4 fs"],
        [(0, 2e9)],
        np.array([[0, 2e9]]),
        zip([0], [2e9], strict=True),
    ],
)
def test_each_spelling_of_a_band(band):
    assert resolve_bands(band, 5e9) == [(0, 2e9)]


@pytest.mark.parametrize("band", [None, 3, [], [[]], "1", "1:2:3", "2:1", {1: 2}, [(1, 2), 3], [(0, 1)] * 65])
def test_what_is_no_band_is_refused(band):
    with raises("invalid_band"):
        resolve_bands(band, None)


def test_places_are_spread_over_bands_laid_end_to_end():
    assert spread_over([(1, 2), (5, 8)], [0, 0.125, 0.5, 1]) == [1, 1.5, 6, 8]
