"""Every row of expected.tsv, which lists made-up files of each kind that users have, with their right values."""

import csv
import json

import numpy as np
import pytest

import tiadc
from support.diagnostics import raises

NAMES = """
    arduino_plotter.txt cadence_si_suffix.csv cadence_two.vcsv gdb_x_xh.txt iio_vsa.txt ila_false_packing.csv
    ltspice_ac.txt ngspice_print.txt pico_frequency_heading.csv python_list.txt redpitaya_scpi.txt
    rs_peak_detect.csv scpi_ascii_block.txt siglent_units_us.csv siglent_v1_junk_unit.bin spice_ascii.raw
    tek_fastframe_blank_curves.wfm time_3_digits.txt verilog_writememh.txt vivado.vcd vivado_native.ila
    wrapped_64_per_line.txt xilinx.coe yokogawa_dlm.csv
"""
WARNINGS = {"time_3_digits.txt": ["samples_missing"]}  # Its times are too coarse to show a gap.


@pytest.fixture(scope="module")
def expected(cases):
    with (cases / "expected.tsv").open(encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}


def test_every_row_is_tested(expected):
    assert sorted(expected) == NAMES.split()


@pytest.mark.parametrize("name", NAMES.split())
def test_row(cases, expected, name):
    row = expected[name]
    flags = ["--join-rows"] if row["options"].startswith("(") else row["options"].split()
    options = {flags[0][2:].replace("-", "_"): flags[1] if flags[1:] else True} if flags else {}
    if row["count"] == "refuse":
        with raises("not_a_waveform"):
            tiadc.read(cases / name, **options)
        return
    capture = tiadc.read(cases / name, **options)
    assert len(capture) == int(row["count"])
    assert capture.sample_rate == (None if row["sample_rate"] == "none" else float(row["sample_rate"]))
    np.testing.assert_allclose(capture.samples[:3], json.loads(f"[{row['first_values']}]"), rtol=1e-6)
    assert [each.code for each in capture.warnings] == WARNINGS.get(name, [])
