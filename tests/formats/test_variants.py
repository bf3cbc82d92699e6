"""The ways in which tools and scripts vary the layouts that we read."""

import numpy as np
import pytest

import tiadc
from support.diagnostics import raises


def wrapped(values, start, cell, count=8):
    rows = range(0, len(values), count)
    return "".join(start(at) + "".join(map(cell.format, values[at : at + count])) + "\n" for at in rows)


def column(values, cell):
    return "".join(f"{cell.format(each)}\n" for each in values)


def block(values):
    body = ",".join(f"{each: .4e}" for each in values)
    return f"#9{len(body) + 1:09}{body}\n"


RADIX, VECTOR = "memory_initialization_radix=10;", "memory_initialization_vector=\n"
MODELSIM = "// memory data file\n// format=mti addressradix=d dataradix=d\n"
STREAMS = {
    "ccs hex": lambda x: "1651 1 8000 1 200\n" + column(x, "0x{:04X}"),
    "ccs decimal": lambda x: "1651 9 c000 1 200 4\n" + column(x, "{}"),
    "od hex": lambda x: wrapped(x, lambda at: f"{2 * at:07o}", " {:04x}") + "0002000\n",
    "od decimal": lambda x: wrapped(x, lambda at: f"{2 * at:07o}", "{:7}") + "0002000\n",
    "no colon": lambda x: wrapped(x, lambda at: f"0x{0x20000000 + 2 * at:08X} ", " {:04X}"),
    "decimal words": lambda x: wrapped(x, lambda at: f"0x{0x20000000 + 2 * at:08x}:", " {}"),
    "decimal index": lambda x: wrapped(x, lambda at: f"{2 * at:04}:", " {}", 1),
    "xsct from 0": lambda x: wrapped(x, lambda at: f"{4 * at:8X}:", "   {:08X}", 1),
    "gdb floats": lambda x: wrapped(x, lambda at: f"0x{0x8000 + 4 * at:x} <Adc<12>::x>:", "\t{}.0", 4),
    "modelsim": lambda x: MODELSIM + wrapped(x, lambda at: f"{at:3}:", " {}"),
    "coe keys on one line": lambda x: RADIX + VECTOR + ",\n".join(map(str, x)) + ";",
    "coe with semicolons": lambda x: f"{RADIX}\n{VECTOR}" + column(x, "{};"),
    "coe with a comment": lambda x: f"{RADIX}\n{VECTOR}; part 1\n" + ",\n".join(map(str, x)) + ";",
    "block with spaces": block,
    "block as bytes": lambda x: str(block(x).encode()),
    "lines as bytes": lambda x: column([b"%d\r\n" % each for each in x], "{!r}"),
    "column vector": lambda x: str(np.reshape(x, (-1, 1))),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_every_sample_is_read_with_no_warning(saved, codes, kind):
    values = (codes // 2 + 2000).tolist()
    capture = tiadc.read(saved(STREAMS[kind](values)))
    assert (capture.samples.tolist(), capture.warnings) == (values, ())


def test_a_short_ccs_file_gives_a_warning(saved, codes):
    capture = tiadc.read(saved(["1651 2 8000 1 200", *codes[:400]]))
    assert [each.code for each in capture.warnings] == ["samples_missing"]


def test_gdb_repeats_are_written_out(saved, codes):
    codes[100:112] = 7
    cells = [*codes[:100], "7 <repeats 12 times>", *codes[112:]]
    assert tiadc.read(saved("$1 = {" + ", ".join(map(str, cells)) + "}")).samples.tolist() == codes.tolist()


@pytest.mark.parametrize("start", ["{},", "{}:", "data:"])
def test_joined_rows_leave_out_what_starts_each_line(saved, codes, start):
    path = saved(wrapped(codes, start.format, " {},"))
    assert tiadc.read(path, join_rows=True).samples.tolist() == codes.tolist()


def test_a_wrapped_ramp_keeps_its_first_column(saved):
    path = saved(wrapped(range(512), lambda at: "", "{} "))
    assert tiadc.read(path, join_rows=True).samples.tolist() == list(range(512))


@pytest.mark.parametrize("row", ["{},{}", ",{},{},"])
def test_yokogawa_names_fit_with_or_without_a_first_cell(saved, volts, row):
    header = ['"TraceName","CH1","CH2"', '"VUnit","V","V"', '"HUnit","s","s"', ""]
    path = saved([*header, *(row.format(each, -each) for each in volts)])
    assert tiadc.read(path, channel="CH1").samples == pytest.approx(volts)


@pytest.mark.parametrize("trace", ["v /out; tran (V)", "/out (vdd=1,temp=27)"])
def test_brackets_in_a_cadence_name_are_not_the_unit_of_time(saved, volts, trace):
    capture = tiadc.read(saved([f"{trace} X,{trace} Y", *(f"{n}e-9,{v}" for n, v in enumerate(volts))]))
    assert (capture.sample_rate, capture.warnings) == (1e9, ())


def test_a_linear_cadence_sweep_is_refused(saved, volts):
    with raises("not_a_waveform"):
        tiadc.read(saved(["/out X,/out Y", *(f"{n + 1}e6,{v}" for n, v in enumerate(volts))]))


@pytest.mark.parametrize("reset", [2000, 7300, 10_000])
def test_a_reset_after_unknown_bits_gives_no_samples(saved, codes, reset):
    header = "$timescale 1ps $end\n$var reg 12 ! d [11:0] $end\n$enddefinitions $end\n#0\nbx !\n#500\nb0 !"
    changes = (f"#{500 + reset + 1000 * n}\nb{code & 4095:b} !" for n, code in enumerate(codes))
    capture = tiadc.read(saved([header, *changes]))
    assert (capture.samples.tolist(), capture.sample_rate) == (codes.tolist(), 1e9)
    assert "data_left_out" in [each.code for each in capture.notes]
