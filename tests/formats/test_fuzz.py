"""Damaged files give a capture or a TiadcError, never another exception or a stray warning."""

import io
import os
import random

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.io import savemat, wavfile

import tiadc
from tiadc import TiadcError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

ROUNDS = int(os.environ.get("TIADC_FUZZ_ROUNDS", "40"))
CODES = np.rint(1800 * np.sin(np.arange(96) * 1.97)).astype("i2")
PIECES = [
    *(text.encode() for text in ',;\t "\n\r#-.eX0'),
    *(
        b"",
        b"nan",
        b"1e308",
        b"-1e308",
        b"1e-320",
        b"9" * 30,
        b"\xff\xff\xff\x7f",
        b"\0\0\0\0",
        b"\xb5",
        b"[9999:0]",
    ),
]
OPTIONS = [
    *[{}] * 4,
    {"channel": 0},
    {"channel": 1},
    {"interleave": True},
    {"branch_order": "B,A"},
    {"radix": "hex"},
    {"samples_per_word": 2},
    {"signed_bits": 12},
    {"swap_bytes": True},
    {"decimal_mark": "comma"},
    {"header_lines": 2},
    {"dtype": "float32"},
    {"segment": 1},
    {"join_rows": True},
]


def text(header, row):
    rows = (
        row.format(n=n, t=n * 4e-10, code=code, v=code / 4000, word=code & 0xFFF)
        for n, code in enumerate(CODES.tolist())
    )
    return (header + "\n".join(rows)).encode()


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


SEEDS = {
    "bare": text("", "{code}"),
    "tek": text("Sample Interval,4e-10\nRecord Length,96\nTime (s),CH1 (mV),CH2\n", "{t:.4e},{v},{code}"),
    "rigol": text("X;CH1;Start;Increment;\nSequence;Volt;0;4e-10\n", "{n};{v};").replace(b".", b","),
    "hex": text("", "{n} {word:04x}"),
    "ila": text(
        "Sample in Buffer,Sample in Window,TRIGGER,a[11:0]\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,HEX\n",
        "{n},{n},0,{word:03x}",
    ),
    "signaltap": text(
        "Groups:\na[11..0] =, a[0], hex\nData:\ntime unit: ns, a[11..0], \n", "{n}, {word:03X}, "
    ),
    "list": str(CODES.tolist()).encode(),
    "dump": text("", "0x2000{n:04x}: 0x{word:04x}"),
    "memory": text("// 0x00000000\n", "{word:03x}"),
    "coe": text("memory_initialization_radix=16;\nmemory_initialization_vector=\n", "{word:03x},"),
    "log": text("", "t:{n}us,A0:{code}mV"),
    "vcd": text("$timescale 1ns $end $var reg 12 ! a $end $enddefinitions $end\n", "#{n}0 b{word:b} !"),
    "spice": text(
        "Title: a\nPlotname: b\nNo. Points: 96\nVariables:\n 0 time time\n 1 v voltage\nValues:\n",
        "{n} {t} {v}",
    ),
    "listing": text(f"Index time v(a)\n{'-' * 30}\n", "{n} {t} {v}"),
    "isf": b":WFMP:BYT_N 2;BN_F RI;BYT_O LSB;NR_P 96;XIN 4E-10;YMU 0.5;:CURV #3192" + CODES.tobytes(),
    "npy": written(lambda file: np.save(file, np.c_[np.arange(96) * 1e-9, CODES])),
    "npz": written(lambda file: np.savez(file, x=CODES, fs=1e9)),
    "mat": written(lambda file: savemat(file, {"s": {"x": CODES, "fs": 1e9, "note": "text"}})),
    "wav": written(lambda file: wavfile.write(file, 8000, CODES)),
}


def survives(path, options):
    try:
        captures = tiadc.read_all(path, **options)
    except TiadcError as error:
        return len(str(error)) > 20
    return all(len(each) and np.isfinite(each.samples).all() for each in captures)


def fuzz(content, path, reach):
    rng = random.Random(len(content))
    for _ in range(ROUNDS):
        damaged = bytearray(content)
        for _ in range(rng.choice([1, 1, 2, 6])):
            start, piece = rng.randrange(min(len(damaged), rng.choice([100, reach])) + 1), rng.choice(PIECES)
            damaged[start : start + rng.choice([len(piece), len(piece), 0, 3])] = piece
        path.write_bytes(damaged[: rng.randrange(len(damaged))] if rng.random() < 0.15 else damaged)
        options = rng.choice(OPTIONS)
        assert survives(path, options), options


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_files(tmp_path, seed):
    fuzz(SEEDS[seed], tmp_path / "fuzz", len(SEEDS[seed]))


@pytest.mark.parametrize(
    "name", ["lecroy_sequence.trc", "keysight_single.bin", "tek_analog.wfm", "rigol_dho824.wfm"]
)
def test_damaged_scope_headers(tmp_path, data, name):
    fuzz((data / "formats" / name).read_bytes(), tmp_path / "fuzz", 900)


def test_damaged_sigmf(tmp_path):
    tiadc.write(
        path := tmp_path / "a.sigmf-meta",
        tiadc.Capture(CODES, 1e9, branches=2, full_scale=(-2048, 2047), tone=3e8),
    )
    fuzz(path.read_bytes(), path, 1000)


@given(
    content=st.lists(st.sampled_from([*PIECES, b"1", b"25", b"time", b"a"])).map(b"".join) | st.binary(),
    options=st.sampled_from(OPTIONS),
)
def test_anything_at_all(tmp_path_factory, content, options):
    path = tmp_path_factory.getbasetemp() / "anything"
    path.write_bytes(content)
    assert survives(path, options)
