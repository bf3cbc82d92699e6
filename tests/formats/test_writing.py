import dataclasses
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf

import tiadc
from support.diagnostics import raises
from tiadc import Capture
from tiadc._core import Diagnostic, Option
from tiadc.formats import _chunks
from tiadc.formats._chunks import is_mapped, read_chunks
from tiadc.formats._write import EXTENSIONS, write_chunks

REMARKS = (
    Diagnostic.severe("codes_wrap", "The codes wrap around. Give ", Option("signed_bits", 12), "."),
    Diagnostic.note("data_left_out", "The last 3 samples were left out."),
)


@pytest.fixture
def capture(codes):
    return Capture(
        codes.astype(np.int16),
        2.6e9,
        name="tone 3",
        unit="code",
        full_scale=(-2048.0, 2047.0),
        branches=4,
        first_branch=2,
        tone=815.62e6,
        metadata={"format": "SigMF", "instrument": "Scope µ", "trims": [1, 2], "bench": {"level": -3.5}},
        warnings=REMARKS,
    )


def facts(capture):
    remarks = [each.to_dict() for each in capture.diagnostics]
    return {
        **dataclasses.asdict(capture),
        "sources": None,
        "remarks": remarks,
        "samples": (capture.samples.dtype, capture.samples.tolist()),
    }


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("dtype", ["float32", "float64", "int64", "int16"])
def test_samples_come_back_exactly(tmp_path, codes, extension, dtype):
    samples = (codes / 3).astype(dtype)
    tiadc.write(path := tmp_path / f"out{extension}", samples)
    back = tiadc.read(path, dtype=dtype if extension in (".bin", ".raw", ".dat") else None)
    assert (back.samples.tolist(), back.warnings) == (samples.tolist(), ())


def test_other_tools_read_npy_and_csv(tmp_path, volts):
    for name, load in (("a.npy", np.load), ("a.csv", np.loadtxt)):
        tiadc.write(tmp_path / name, Capture(volts, 1234567891.5, unit="V"))
        assert load(tmp_path / name).tolist() == volts.tolist()
    back = tiadc.read(tmp_path / "a.csv")
    assert (back.sample_rate, back.unit) == (1234567891.5, "V")


@pytest.mark.parametrize("name", ["shot.1.sigmf-meta", "shot.sigmf"])
def test_sigmf_validates_and_keeps_everything(tmp_path, capture, name):
    for original in (capture, dataclasses.replace(capture, sample_rate=None, tone=0.3137)):
        tiadc.write(tmp_path / name, original)
        assert facts(tiadc.read(tmp_path / name)) == facts(original)
        theirs = sigmf.fromfile(tmp_path / name, autoscale=False)
        theirs.validate()
        assert theirs.read_samples().tolist() == original.samples.tolist()
        del theirs


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_archives_of_the_sigmf_package(tmp_path, volts, compression):
    recording = sigmf.fromarray(volts.astype("f4"))
    recording.set_global_field("core:sample_rate", 5e9)
    recording.tofile(tmp_path / "theirs", toarchive=True, compression=compression)
    (path,) = tmp_path.iterdir()
    capture = tiadc.read(path.rename(tmp_path / "upload"))
    assert (capture.samples.tolist(), capture.sample_rate) == (volts.astype("f4").tolist(), 5e9)


def test_text_of_version_1_gets_the_generic_code(tmp_path, capture):
    def as_version_1(document):
        del document["global"]["tiadc:diagnostics"]
        document["global"]["tiadc:warnings"] = ["The time column is coarse."]
        document["global"]["core:extensions"][0]["version"] = "1.0.0"

    tiadc.write(path := tmp_path / "a.sigmf-meta", capture)
    edit(path, as_version_1)
    (warning,) = tiadc.read(path).diagnostics
    assert (warning, warning.code, warning.severity) == (
        "The time column is coarse.",
        "unclassified",
        "warning",
    )


def test_version_2_keeps_codes_severities_and_options():
    capture = tiadc.read(Path(__file__).parent / "samples" / "version_2.sigmf")
    assert [each.to_dict() for each in capture.diagnostics] == [each.to_dict() for each in REMARKS]


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_opens(version):
    capture = tiadc.read(Path(__file__).parent / "samples" / f"version_{version}.sigmf")
    assert capture.samples.tolist() == [0, 1200, -2048, 2047, -7, 310, -1500, 42]
    assert (capture.sample_rate, capture.branches, capture.first_branch, capture.tone) == (5e9, 4, 1, 1.7e9)
    assert (capture.full_scale, capture.unit, capture.metadata["serial"]) == ((-2048, 2047), "code", "A17")


@pytest.mark.parametrize(
    ("key", "value", "code"),
    [
        ("core:extensions", [{"name": "tiadc", "version": "3.0.0", "optional": True}], "format_too_new"),
        ("core:dataset", "../other.sigmf-data", "file_outside_folder"),
        ("core:dataset", "C:other", "file_outside_folder"),
        ("core:datatype", "ci16_le", "not_a_waveform"),
        ("core:sha512", "0" * 128, "file_damaged"),
        ("core:num_channels", 10**12, "file_damaged"),
        ("tiadc:diagnostics", [{"code": "x", "severity": "fine", "message": "Hm."}], "file_damaged"),
        ("tiadc:diagnostics", [{"code": 7, "severity": "note", "message": "Hm."}], "file_damaged"),
        ("tiadc:branches", "four", "file_damaged"),
    ],
)
def test_bad_sigmf(tmp_path, capture, key, value, code):
    tiadc.write(path := tmp_path / "a.sigmf-meta", capture)
    edit(path, lambda document: document["global"].update({key: value}))
    with raises(code):
        tiadc.read(path)


@pytest.mark.parametrize(("index", "lengths"), [(200, [512]), (900, [200, 312])])
def test_sigmf_segments_are_joined_only_without_a_gap(tmp_path, capture, index, lengths):
    tiadc.write(path := tmp_path / "a.sigmf-meta", capture)
    entries = [
        {"core:sample_start": 0, "core:global_index": 0},
        {"core:sample_start": 200, "core:global_index": index},
    ]
    edit(path, lambda document: document.update(captures=entries))
    assert [len(each) for each in tiadc.read_all(path)] == lengths


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_failed_write_leaves_the_old_file(tmp_path, capture, extension):
    tiadc.write(path := tmp_path / f"out{extension}", capture)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    with raises("samples_missing"):
        write_chunks(path, [np.ones(5)], like=capture, count=6)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_what_cannot_be_written(tmp_path, capture):
    for name, content, code in [
        ("a.xyz", capture, "format_unsupported"),
        ("missing/a.npy", capture, "file_unwritable"),
        ("a.npy", [], "no_samples"),
        ("a.npy", [1, np.nan], "sample_not_finite"),
        ("a.sigmf", [2**40, 1], "file_unwritable"),
        ("a.sigmf", dataclasses.replace(capture, metadata={"x": object()}), "file_unwritable"),
    ]:
        with raises(code):
            tiadc.write(tmp_path / name, content)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def mapped(monkeypatch):
    monkeypatch.setattr(_chunks, "MAP_FROM_BYTES", 64)


@pytest.mark.usefixtures("mapped")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, lambda words: words),
        ({"raw_channels": 2, "channel": 1}, lambda words: words[1::2]),
        ({"swap_bytes": True}, lambda words: words.byteswap()),
        ({"unsigned_bits": 12}, lambda words: words & 0xFFF),
        ({"branch_order": "BA"}, lambda words: words.reshape(-1, 2)[:, ::-1].ravel()),
    ],
)
def test_mapped_files_stream_alike(saved, codes, options, expected):
    words = codes.astype("<i2")
    capture = tiadc.read(saved(b"123" + words.tobytes()), dtype="int16", header_bytes=3, **options)
    assert is_mapped(capture.samples)
    assert (
        np.concatenate(list(read_chunks(capture, 100))).tolist()
        == capture.samples.tolist()
        == expected(words).tolist()
    )


@pytest.mark.usefixtures("mapped")
def test_a_mapped_file_is_not_loaded_and_its_nan_is_found(tmp_path):
    samples = np.sin(np.arange(1 << 22, dtype="f4"))
    samples[4_000_000] = np.nan
    np.save(tmp_path / "long.npy", samples)
    tracemalloc.start()
    try:
        capture = tiadc.read(tmp_path / "long.npy")
        with raises("sample_not_finite") as caught:
            tiadc.write(tmp_path / "copy.npy", capture)
        caught.match("4000000")
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 2
    finally:
        tracemalloc.stop()
