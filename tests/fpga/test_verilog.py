import re
import subprocess

import pytest

from tiadc.fpga import export, fixed_point, render


@pytest.fixture
def simulate(tool, tmp_path):
    def run(module="tiadc_corrector.v", bench="tiadc_corrector_tb.v", flags=("-g2001", "-Wall")):
        built = subprocess.run(
            [tool("iverilog"), *flags, "-o", "sim", module, bench],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert (built.returncode, built.stderr) == (0, "")
        return subprocess.run([tool("vvp"), "sim"], cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return run


@pytest.mark.parametrize(
    ("branches", "options"),
    [
        (4, {"taps": 65}),
        (1, {"taps": 1}),
        (16, {"taps": 3, "data_bits": 8, "output_bits": 8, "offset_binary": True}),
        (3, {"taps": 7, "data_bits": 20, "coefficient_bits": 32, "output_bits": 32}),
        (2, {"taps": 15, "data_bits": 14, "coefficient_bits": 12, "output_bits": 32, "offset_binary": True}),
        (5, {"taps": 9, "output_bits": 11, "output_fraction_bits": -2}),
    ],
)
def test_icarus_matches_the_model_bit_for_bit(mismatched, simulate, tmp_path, branches, options):
    design = fixed_point(mismatched(branches), **options)
    export(design, "verilog", tmp_path)
    result = simulate()
    assert result.returncode == 0, result.stdout
    assert result.stdout.startswith("PASS")
    assert f"latency {design.layout.latency_clocks} clocks" in result.stdout


WIDE = {"data_bits": 20, "coefficient_bits": 26, "output_bits": 32}
NARROW = {"data_bits": 8, "coefficient_bits": 12, "coefficient_fraction_bits": 13, "output_bits": 8}


@pytest.mark.parametrize(
    ("shape", "branches", "lanes", "others"),
    [
        ("filterbank", 2, 16, {}),
        ("filterbank", 3, 1, {"interface": "axi", "offset_binary": True, "output_bits": 14}),
        ("filterbank", 3, 6, {}),
        ("filterbank", 4, 8, {"interface": "axi"}),
        ("filterbank", 8, 2, {}),
        ("basic", 2, 1, {}),
        ("basic", 2, 8, NARROW | {"offset_binary": True}),
        ("full", 3, 3, WIDE | {"interface": "axi"}),
        ("basic", 3, 6, {"output_bits": 20, "output_fraction_bits": 2, "interface": "axi"}),
        ("full", 4, 16, {}),
        ("full", 8, 4, {"interface": "axi"}),
        ("curved", 8, 8, {}),
    ],
)
def test_any_lanes_match_the_model_and_pass_lint(
    hardware, simulate, tool, tmp_path, shape, branches, lanes, others
):
    design = hardware(shape, branches, lanes, **others)
    module = export(design, "verilog", tmp_path)[0]
    assert simulate().stdout.endswith(f"latency {design.layout.latency_clocks} clocks\n")
    lint = subprocess.run([tool("verilator"), "--lint-only", "-Wall", module], capture_output=True, text=True)
    assert (lint.returncode, lint.stderr) == (0, "")


@pytest.mark.parametrize(("branches", "taps", "data_bits", "latency"), [(4, 65, 12, 18), (2, 9, 8, 9)])
def test_the_first_releases_options_keep_their_ports_memory_and_latency(
    mismatched, branches, taps, data_bits, latency
):
    design = fixed_point(mismatched(branches), taps=taps, data_bits=data_bits)
    words = branches * (taps + 2)
    ports = re.findall(
        r"(?:in|out)put +(?:wire|reg) +(?:\[(\d+):0\] )?(\w+)", next(iter(render(design, "verilog").values()))
    )
    assert {name: int(top or 0) + 1 for top, name in ports} == {
        **dict.fromkeys(["clk", "rst", "in_valid", "out_valid", "cfg_write"], 1),
        "in_data": branches * data_bits,
        "out_data": branches * (data_bits + 4),
        "cfg_address": (words - 1).bit_length(),
        "cfg_write_data": 18,
        "cfg_read_data": 18,
    }
    assert (len(design.model.words()), design.layout.latency_clocks) == (words, latency)


def test_the_vectors_reach_both_rails(mismatched, tmp_path):
    export(fixed_point(mismatched(), taps=17), "verilog", tmp_path / "fir.v")
    assert {"7FF", "800"} <= set((tmp_path / "fir_input.mem").read_text().split())
    outputs = (tmp_path / "fir_expected.mem").read_text().split()
    assert min(outputs.count("7FFF"), outputs.count("8000")) > 0
    assert len(set(outputs)) > len(outputs) / 2


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("ONE = 2'd1", "ONE = 2'd0"),
        ("result <= &", "result <= 1 || &"),
        ("cfg_write && ", "0 && "),
        ("else if (valid0) sample", "else sample"),
        ("if (rst) sample <= 0; else", ""),
        ("out_valid = ", "out_valid = 0 && "),
    ],
)
def test_the_bench_fails_a_broken_module(mismatched, simulate, tmp_path, right, wrong):
    module = export(fixed_point(mismatched(2), taps=5), "verilog", tmp_path)[0]
    module.write_text(module.read_text().replace(right, wrong))
    result = simulate()
    assert result.returncode != 0
    assert "FAIL" in result.stdout


def test_the_bench_fails_without_its_vectors(mismatched, simulate, tmp_path):
    for path in export(fixed_point(mismatched(2), taps=5), "verilog", tmp_path):
        if path.suffix == ".mem":
            path.unlink()
    assert simulate().returncode != 0


@pytest.mark.parametrize(
    ("shape", "branches", "lanes", "interface"),
    [("filterbank", 3, 3, "plain"), ("filterbank", 4, 2, "axi"), ("full", 2, 2, "axi")],
)
def test_what_yosys_makes_of_it_passes_the_bench(
    hardware, simulate, tool, tmp_path, shape, branches, lanes, interface
):
    design = hardware(shape, branches, lanes, interface=interface, offset_binary=branches == 3)
    export(design, "verilog", tmp_path)
    script = (
        "read_verilog tiadc_corrector.v; prep -top tiadc_corrector; check -assert; write_verilog netlist.v; "
        f"select -assert-count {design.layout.multipliers} t:$mul"
    )
    subprocess.run([tool("yosys"), "-q", "-e", ".*", "-p", script], cwd=tmp_path, check=True)
    assert simulate("netlist.v", flags=()).stdout.startswith("PASS")


def test_yosys_synthesises_it_to_gates(mismatched, tool, tmp_path):
    export(fixed_point(mismatched(2), taps=3, data_bits=6, coefficient_bits=10), "verilog", tmp_path)
    script = (
        "read_verilog *.v; synth -noabc -top tiadc_corrector; check -assert; select -assert-none t:$_DLATCH*"
    )
    subprocess.run([tool("yosys"), "-q", "-e", ".*", "-p", script], cwd=tmp_path, check=True)


def test_odd_file_and_device_names_still_simulate(mismatched, simulate, tmp_path):
    design = fixed_point(mismatched(2), taps=3, name='9 "µ" */\nendmodule `define')
    module, bench, *_ = export(design, "verilog", tmp_path / "my adc (µ).v")
    assert simulate(module.name, bench.name).stdout.startswith("PASS")
