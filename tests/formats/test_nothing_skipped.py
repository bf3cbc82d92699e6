"""Nothing that could be a sample is ever skipped without a word."""

import os

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tiadc
from support.diagnostics import raises
from tiadc import TiadcError
from tiadc._core import Option

HEADERS = ["", "adc\n", "# Bench 3, 2026-01-02\n", "Sample rate: 1 GHz\n\n"]
OPENINGS = [
    "",
    "[",
    "{",
    "(",
    "array([",
    "x = [",
    "int16_t x[96] = {",
    ":CURVE ",
    "#0",
    "#9000000000",
    "Data: ",
]
OPENINGS += [
    "data=",
    ">",
    "DATA",
    '"',
    "$",
    "ch1,",
    "<v>",
    '{"samples": [',
    "#",
    "OK ",
    "memory_initialization_vector=",
]
SEPARATORS = [",", ", ", " ", ";", "\t", "\n", ",\n", ";\n"]
CLOSINGS = ["", "]", "}", ")", "])", "];", "};", ";", "END", '"', "</v>", "]}", " OK", ","]
TRAILERS = ["", "\n", "\nDone\n", "\n>>> "]
AFFIXES = st.text("abxyzDV[]{}()<>#:=;,'\"*_!$ ", max_size=4)


@settings(max_examples=int(os.environ.get("TIADC_FUZZ_ROUNDS", "120")))
@given(
    header=st.sampled_from(HEADERS),
    opening=st.sampled_from(OPENINGS) | AFFIXES,
    separator=st.sampled_from(SEPARATORS),
    per_line=st.sampled_from([96, 96, 96, 8, 40]),
    closing=st.sampled_from(CLOSINGS) | AFFIXES,
    trailer=st.sampled_from(TRAILERS),
    phase=st.floats(0, 6),
    scale=st.sampled_from([1, 4000]),
)
def test_every_sample_is_read_or_named(
    tmp_path_factory, header, opening, separator, per_line, closing, trailer, phase, scale
):
    codes = np.rint(1800 * np.sin(1.97 * np.arange(96) + phase)).astype(int)
    values = (codes if scale == 1 else codes / scale).tolist()
    lines = (separator.join(map(str, values[start : start + per_line])) for start in range(0, 96, per_line))
    path = tmp_path_factory.getbasetemp() / "wrapped.txt"
    path.write_text(header + opening + f"{separator.rstrip()}\n".join(lines) + closing + trailer)
    try:
        captures = tiadc.read_all(path)
    except TiadcError:
        return
    read = np.concatenate([capture.samples for capture in captures]).tolist()
    assert read == values or captures[0].warnings


def joined(values, separator=", "):
    return separator.join(map(str, values))


def wrapped(values, count, separator=" ", end="\n"):
    return end.join(
        joined(values[start : start + count], separator) for start in range(0, len(values), count)
    )


STREAMS = {
    "list": lambda codes: str(codes.tolist()),
    "tuple": lambda codes: str(tuple(codes.tolist())),
    "numpy scalars": lambda codes: str(list(codes)),
    "strings": lambda codes: str(list(map(str, codes))),
    "numpy repr": lambda codes: repr(codes.astype("i2")),
    "numpy print": str,
    "column vector": lambda codes: f"x = [{joined(codes, ';')}];",
    "json": lambda codes: f'{{"range": [-1, 1],\n"samples": [\n{wrapped(codes, 1, end=f",{chr(10)}")}\n]}}',
    "c array": lambda codes: (
        f"const int16_t x[512] = {{ // 12 bits\n{wrapped(codes, 10, ', ', f',{chr(10)}')}}};"
    ),
    "c hex": lambda codes: "uint16_t x[] = {" + joined(f"0x{code & 0xFFFF:04X}u" for code in codes) + "};",
    "c floats": lambda codes: "float x[] = {" + joined(f"{code}.0f" for code in codes) + "};",
    "block": lambda codes: f"C1:WF DAT2,#6{len(joined(codes)):06}{joined(codes)}\n",
    "block of lines": lambda codes: f"#4{len(wrapped(codes, 1))}{wrapped(codes, 1)}\n",
    "curve": lambda codes: f":WFMOUTPRE:BYT_NR 2;ENCDG ASCII;:CURVE {joined(codes, ',')}\n",
    "label": lambda codes: f"Channel 1: {joined(codes, ' ')}",
    "decimal commas": lambda codes: joined((f"{code},0" for code in codes), ";"),
    "hex line": lambda codes: joined((f"{code & 0xFFF:03x}" for code in codes), " "),
    "coe": lambda codes: (
        f"; 512 words\nradix=10;\ncoefdata={wrapped(codes, 8, ',', f',{chr(10)}')};\n; by 2 hands"
    ),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_streams_are_read_whole(saved, codes, kind):
    capture = tiadc.read(saved(STREAMS[kind](codes)))
    assert (capture.samples.tolist(), capture.warnings) == (codes.tolist(), ())


@pytest.mark.parametrize("form", ["[{}, {}],", "({}, {})", "{{{}, {}}}"])
def test_a_list_for_each_row(saved, volts, form):
    capture = tiadc.read(saved(form.format(n * 1e-9, v) for n, v in enumerate(volts)))
    assert (capture.samples.tolist(), capture.sample_rate) == (volts.tolist(), 1e9)


def test_a_matlab_matrix_is_not_one_stream(saved, codes):
    path = saved(["x = [", *(f"{n} {code}" for n, code in enumerate(codes)), "];"])
    assert tiadc.read(path).samples.tolist() == codes.tolist()


def test_lists_that_are_not_whole(saved, codes):
    with raises("samples_missing"):
        tiadc.read(saved(repr(np.tile(codes, 4))))
    with raises("invalid_cell"):
        tiadc.read(saved(f"[{joined(codes[:99])}, , {joined(codes[100:])}]"))
    for text in (str(codes.tolist())[:-2], f"#6009000{joined(codes)}"):
        assert [each.code for each in tiadc.read(saved(text)).warnings] == ["file_damaged"]


def test_a_column_of_numbers_in_text_is_named(saved, codes):
    capture = tiadc.read(saved(f"{code},<{-code}>" for code in codes))
    assert [each.code for each in capture.warnings] == ["data_left_out"]


@pytest.mark.parametrize("count", [64, 100])
def test_a_wrapped_stream_is_offered_the_right_reading(saved, codes, count):
    path = saved(wrapped(codes, count))
    with pytest.raises(TiadcError) as caught:
        tiadc.read(path)
    assert "join_rows" in caught.value.diagnostic.options
    assert "interleave" not in caught.value.diagnostic.options
    capture = tiadc.read(path, join_rows=True)
    assert (capture.samples.tolist(), capture.warnings) == (codes.tolist(), ())


def test_rows_that_are_branches_are_told_from_wrapped_ones(saved, codes):
    (warning,) = tiadc.read(saved(wrapped(codes, 64)), interleave=True).warnings
    assert (warning.severity, Option("join_rows", True) in warning.parts) == ("severe", True)
    assert tiadc.read(saved(map(joined, codes.reshape(-1, 4).T)), interleave=True).warnings == ()
