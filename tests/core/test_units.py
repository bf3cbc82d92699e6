import pytest
from hypothesis import given, strategies as st

import tiadc
from tiadc._core import format_quantity, parse_frequency


@pytest.mark.parametrize(
    "text", ["2.5GHz", "2.5 GS/s", "2.5e9", "2500 MHz", "2.5ghz", "2500Msps", " 2.5G ", "2.5 GSa/s"]
)
def test_rates_as_people_type_them(text):
    assert parse_frequency(text) == 2.5e9


@pytest.mark.parametrize(
    "text", ["", "fast", "-5GHz", "0", "5 mHz", "5m", "5 ms", "2,5GHz", "nan", "1e999", "5 GV"]
)
def test_what_is_unclear_is_refused(text):
    with pytest.raises(tiadc.TiadcError):
        parse_frequency(text)


@given(st.floats(1, 1e14))
def test_what_is_printed_reads_back(value):
    assert parse_frequency(format_quantity(value, "Hz")) == pytest.approx(value, rel=1e-5)
