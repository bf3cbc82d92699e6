import subprocess

import pytest

from tiadc.fpga import export, fixed_point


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
        (2, {"taps": 65}),
        (3, {"taps": 65}),
        (4, {"taps": 65}),
        (8, {"taps": 65}),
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


def test_the_vectors_reach_both_rails(mismatched, tmp_path):
    export(fixed_point(mismatched(), taps=17), "verilog", tmp_path / "fir.v")
    assert {"7FF", "800"} <= set((tmp_path / "fir_input.mem").read_text().split())
    outputs = (tmp_path / "fir_expected.mem").read_text().split()
    assert min(outputs.count("7FFF"), outputs.count("8000")) > 0
    assert len(set(outputs)) > len(outputs) / 2


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("value + HALF", "value"),
        ("rounded > HIGHEST", "0"),
        ("rounded < LOWEST", "0"),
        ("cfg_write && ", "0 && "),
        ("else if (in_valid) sample", "else sample"),
        ("out_valid = valid[LEVELS+2]", "out_valid = 0"),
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


@pytest.mark.parametrize("branches", [2, 3, 4, 8])
def test_what_yosys_makes_of_it_passes_the_bench(mismatched, simulate, tool, tmp_path, branches):
    export(fixed_point(mismatched(branches), taps=9, offset_binary=branches == 3), "verilog", tmp_path)
    script = (
        "read_verilog tiadc_corrector.v; prep -top tiadc_corrector; check -assert; write_verilog netlist.v"
    )
    subprocess.run([tool("yosys"), "-q", "-e", ".*", "-p", script], cwd=tmp_path, check=True)
    assert simulate("netlist.v", flags=()).stdout.startswith("PASS")


def test_yosys_synthesises_it_to_gates(mismatched, tool, tmp_path):
    export(fixed_point(mismatched(2), taps=3, data_bits=6, coefficient_bits=10), "verilog", tmp_path)
    script = "read_verilog *.v; synth -top tiadc_corrector; check -assert; select -assert-none t:$_DLATCH*"
    subprocess.run([tool("yosys"), "-q", "-e", ".*", "-p", script], cwd=tmp_path, check=True)


def test_the_multiplier_count_is_true(mismatched, tool, tmp_path):
    design = fixed_point(mismatched(3), taps=5)
    export(design, "verilog", tmp_path)
    script = f"read_verilog *.v; prep -auto-top; select -assert-count {design.layout.multipliers} t:$mul"
    subprocess.run([tool("yosys"), "-q", "-p", script], cwd=tmp_path, check=True)


def test_odd_file_and_device_names_still_simulate(mismatched, simulate, tmp_path):
    design = fixed_point(mismatched(2), taps=3, name='9 "µ" */\nendmodule `define')
    module, bench, *_ = export(design, "verilog", tmp_path / "my adc (µ).v")
    assert simulate(module.name, bench.name).stdout.startswith("PASS")
