"""Files that real instruments saved, and the same files changed in one field."""

import struct

import numpy as np
import pytest

import tiadc
from support.diagnostics import raises
from tiadc._core import Option

# From the README beside the files: count, rate and first values of the first channel.
EXPECTED = {
    "lecroy_pulse.trc": (502, 1e9, [-0.02395904, 0.00803968, -0.02395904]),
    "lecroy_long.trc": (100002, 1e7, [0.32998257, 0.3298701, 0.32975151]),
    "tek_analog.wfm": (50000, 25e9, [-0.148, -0.148, -0.152]),
    "tek_mso64_iq.csv": (7250, pytest.approx(1 / 4.00001744e-7, rel=1e-9), [0.1625, -0.14828125, 0.163125]),
    "keysight_single.bin": (1953, 976562.5, [-0.0080402, 0.0080402, 0]),
    "keysight_dual.bin": (4000, 2e9, [0.18090439] * 3),
    "keysight_digital.bin": (20000, 1e9, [-2.7638192] * 3),
    "keysight_scope_0.csv": (2000, 1e9, [-402.01005e-6] * 3),
    "rigol_mso5000.bin": (1000, 2e5, [0.69755036, 0.15501119, 0]),
    "rigol_dho824.bin": (10000, 2.5e6, [0.12754665, 0.16932665, 0.20152666]),
    "rigol_dho824.wfm": (10000, 2.5e6, [0.1275472, 0.1693272, 0.2015272]),
    "rigol_ds1054z.csv": (1200, 2e9, [3.28, 3.28, 3.20]),
    "rigol_ds4024.csv": (1356, 5e5, [0.03125, -0.0625, 0.03125]),
    "rigol_ds1102e.csv": (600, 5e7, [4.40, 4.32, 4.32]),
    "rs_rtp.bin": (4000, 8e5, [-0.03162055, 0, 0.01581028]),
    "rs_rtp.Wfm.bin": (4000, 8e5, [-0.03162055, 0, 0.01581028]),
    "rs_rtp.Wfm.csv": (4000, None, [-0.03162055, 0, 0.01581028]),
}
SINGLE_BINARIES = [name for name in EXPECTED if not name.endswith(".csv") and not name.startswith("rs_")]


@pytest.fixture
def content(data):
    return lambda name: bytearray((data / "formats" / name).read_bytes())


@pytest.mark.parametrize("name", EXPECTED)
def test_count_rate_and_first_values(data, name):
    count, rate, first = EXPECTED[name]
    capture = tiadc.read(data / "formats" / name, channel=0)
    assert (len(capture), capture.sample_rate) == (count, rate)
    np.testing.assert_allclose(capture.samples[:3], first, rtol=1e-6)
    assert capture.unit == ("" if rate is None else "V")


@pytest.mark.parametrize("name", SINGLE_BINARIES)
def test_content_decides_and_truncation_is_refused(content, saved, name):
    whole = bytes(content(name))
    assert len(tiadc.read(saved(whole, "upload.csv"), channel=0)) == EXPECTED[name][0]
    with raises("limit_exceeded"):
        tiadc.read(saved(whole), channel=0, max_samples=100)
    with raises("file_damaged"):
        tiadc.read(saved(whole[:-500]), channel=0)


@pytest.mark.parametrize(
    ("name", "code"), [("lecroy_header_only.trc", "file_damaged"), ("tek_envelope.isf", "not_a_waveform")]
)
def test_unfit_files_are_refused(data, name, code):
    with raises(code):
        tiadc.read(data / "formats" / name)


def test_real_captures_give_no_warnings(data):
    for path in (data / "captures").glob("*_*.*"):
        capture = tiadc.read(path, dtype="float32" if path.suffix == ".bin" else None)
        assert capture.warnings == (), path.name
        assert len(capture) in (2040, 8160, 8184, 100001)


def test_a_sequence_is_never_joined(data):
    path = data / "formats" / "lecroy_sequence.trc"
    segments = tiadc.read_all(path)
    assert [len(segment) for segment in segments] == [502] * 20
    np.testing.assert_allclose(segments[0].samples[:3], [0.00803968, 0.0400384, 0.00803968], rtol=1e-6)
    np.testing.assert_array_equal(tiadc.read(path, segment=7).samples, segments[7].samples)
    with raises("segment_needed") as caught:
        tiadc.read(path)
    assert Option("segment") in caught.value.diagnostic.parts
    with raises("invalid_option"):
        tiadc.read(path, segment=20)


@pytest.mark.parametrize(
    ("channel", "first"), [(0, 0.18090439), (1, 1.5175879), ("1", 0.18090439), ("ch2", 1.5175879)]
)
def test_text_is_a_name_before_it_is_an_index(data, channel, first):
    assert tiadc.read(data / "formats" / "keysight_dual.bin", channel).samples[0] == pytest.approx(first)


def test_keysight_segments_peak_detect_and_nan(content, saved):
    single = content("keysight_single.bin")
    two = single[:8] + struct.pack("<i", 2) + single[12:] * 2
    assert [len(each) for each in tiadc.read_all(saved(bytes(two)))] == [1953, 1953]
    with raises("sample_not_finite") as caught:
        tiadc.read(saved(bytes(single[:-4]) + struct.pack("<f", np.nan)))
    caught.match("1952")
    single[16] = 2
    with raises("not_a_waveform"):
        tiadc.read(saved(bytes(single)))


def test_lecroy_modes(content, saved):
    trace = content("lecroy_pulse.trc")
    trace[11 + 318] = 2
    assert tiadc.read(saved(bytes(trace))).warnings[0].code == "samples_processed"
    trace[11 + 316] = 9
    with raises("not_a_waveform"):
        tiadc.read(saved(bytes(trace)))


def test_fast_frames_are_segments(content, saved):
    file = content("tek_analog.wfm")
    (start,) = struct.unpack_from("<i", file, 16)
    (stride,) = struct.unpack_from("<I", file, start - 4)
    struct.pack_into("<i", file, 16, start + 54)
    struct.pack_into("<I", file, 72, 1)
    curve = file[start : start + stride]
    negated = (-np.frombuffer(curve, "<i2")).tobytes()
    first, second = tiadc.read_all(saved(bytes(file[:start] + file[start - 54 : start] + curve + negated)))
    assert len(first) == len(second) == 50000
    assert np.ptp(first.samples + second.samples) < 1e-12 < np.ptp(first.samples)


def test_isf_in_sample_mode(content, saved):
    capture = tiadc.read(saved(bytes(content("tek_envelope.isf")).replace(b"ENVELOPE", b"Y")))
    assert (len(capture), capture.sample_rate) == (10000, 1e6)
    np.testing.assert_allclose(capture.samples[:3], [-0.02101562, -0.06, -0.05296875], rtol=1e-6)


def test_isf_with_short_keys_unsigned_codes_and_a_final_line_end(saved):
    preamble = b':WFMP:NR_P 4;:WFMP:BYT_N 1;BN_F RP;BYT_O MSB;WFI "Ch1, #2";PT_F Y;'
    preamble += b"XIN 4E-10;YMU 0.5;YOF 128;YZE 1;:CURV #14"
    capture = tiadc.read(saved(preamble + bytes([200, 128, 13, 10])))
    assert (capture.samples.tolist(), capture.sample_rate) == ([37, 1, -56.5, -58], 2.5e9)
    with raises("file_damaged"):
        tiadc.read(saved(preamble + bytes([200, 128, 13])))


def test_half_of_a_pair_names_the_other(content, saved):
    with raises("pair_incomplete") as caught:
        tiadc.read(saved(bytes(content("rs_rtp.bin")), "x.bin"))
    caught.match(r"x\.Wfm\.bin")
    with raises("pair_incomplete") as caught:
        tiadc.read(saved(bytes(content("rs_rtp.Wfm.bin")), "y.Wfm.bin"))
    caught.match(r"y\.bin")


def test_faulty_rigol_firmware_is_named(content, saved):
    file = content("rigol_mso5000.bin")
    file[12] = 144
    with raises("format_unsupported") as caught:
        tiadc.read(saved(bytes(file * 2)))
    caught.match("MSO5074")
