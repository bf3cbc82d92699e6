import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tiadc
from support.diagnostics import raises
from tiadc.formats import ReadOptions, at_rate, other_half, without_second_halves


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a.1.sigmf-meta", "a.1.sigmf-data"),
        ("a.bin", "a.Wfm.bin"),
        ("a.Wfm.csv", "a.csv"),
        ("A.WFM.CSV", "A.CSV"),
    ],
)
def test_a_pair_is_found_and_read_once(saved, first, second):
    first = saved("1", first)
    assert other_half(first) is None
    second = saved("2", second)
    assert other_half(first) == second
    # A plain CSV file is a capture of its own, unless it is named together with its .Wfm.csv.
    assert other_half(second) == (None if second.suffix.lower() == ".csv" else first)
    elsewhere = Path("elsewhere", second.name)
    assert without_second_halves([second, elsewhere, first]) == [elsewhere, first]
    assert without_second_halves([second]) == [second]


def test_a_stated_rate_settles_only_the_remarks_about_the_rate(saved, volts):
    capture = tiadc.read(saved([*(f"{n * 0.4:.1f},{v}" for n, v in enumerate(volts)), "End"]), dtype="int16")
    assert [each.code for each in capture.warnings] == ["data_left_out", "sample_rate_uncertain"]
    assert at_rate(capture, None) is capture
    settled = at_rate(capture, "2.5GHz")
    assert settled.sample_rate == 2.5e9
    assert [each.code for each in settled.diagnostics] == ["data_left_out", "option_unused"]


@pytest.mark.parametrize(
    ("name", "given", "usual"),
    [
        ("channel", "1", "1"),
        ("channel", np.int64(1), 1),
        ("channel", "Kanal\u00a01", "Kanal\u00a01"),
        ("sample_rate", "2.5 GS/s", 2.5e9),
        ("segment", "3", 3),
        ("branch_order", np.array([1, 0]), "1,0"),
        ("dtype", np.int16, "int16"),
        ("dtype", np.dtype(">f4"), "float32be"),
        ("dtype", float, "float64"),
        ("radix", 16, "hex"),
        ("radix", "BIN", "binary"),
        ("decimal_mark", ",", "comma"),
    ],
)
def test_each_spelling_of_an_option(name, given, usual):
    assert getattr(ReadOptions(**{name: given}), name) == usual


def test_an_error_names_its_file_and_keeps_its_options(saved, codes):
    with raises("channel_needed") as caught:
        tiadc.read(saved((f"{code};{-code}" for code in codes), "two.csv"))
    assert str(caught.value).startswith("two.csv: ")
    assert caught.value.diagnostic.options == ("channel", "interleave")


def test_a_library_loads_only_when_a_file_needs_it(tmp_path, codes):
    np.save(path := tmp_path / "a.npy", codes)
    np.savetxt(table := tmp_path / "a.csv", codes, header="code")
    script = "import sys, tiadc; tiadc.read_all(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, path, table]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert (
        not {"h5py", "RigolWFM", "sigmf", "nptdms", "openpyxl", "scipy", "vcd", "charset_normalizer"} & loaded
    )


def test_a_file_past_the_limit_is_not_called_damaged(saved):
    with raises("limit_exceeded") as caught:
        tiadc.read(saved(b"AG10" + bytes(5 << 20)), max_samples=10)
    assert caught.value.diagnostic.options == ("max_samples",)


def test_a_rohde_schwarz_text_pair_keeps_its_rate_in_the_service(saved, volts, tiadc_service):
    header = saved(["Resolution:1e-010:", "RecordLength:512:", "SignalResolution:4e-010:"], "x.csv")
    samples = saved(volts, "x.Wfm.csv")
    assert tiadc.read(samples).sample_rate == 2.5e9
    for source in (samples, [header, samples], [samples, header]):
        stored = tiadc_service.upload(source)
        assert stored.sample_rate == 2.5e9
