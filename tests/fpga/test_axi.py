"""The AXI ports, driven by cocotbext-axi with gaps and back-pressure on every channel."""

import json
from pathlib import Path

import numpy as np
import pytest
from cocotb_tools.runner import get_runner

from support.cascade import cascade_outputs
from tiadc.fpga import export

SLVERR = 2


@pytest.mark.parametrize(("shape", "branches", "lanes"), [("filterbank", 2, 4), ("full", 4, 2)])
def test_new_words_take_over_between_two_samples(
    hardware, tool, tmp_path, monkeypatch, shape, branches, lanes
):
    tool("iverilog")
    design = hardware(shape, branches, lanes, interface="axi")
    old, new = design.model, hardware(shape, branches, lanes, seed=1, interface="axi").model
    codes = np.random.default_rng(0).integers(-1500, 1500, 60 * lanes)
    given = {"codes": (codes & 0xFFFF).tolist(), "words": new.words(), "first_words": old.words()}
    (tmp_path / "given.json").write_text(json.dumps(given))
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "support")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # cocotb starts a pytest of its own.
    runner = get_runner("icarus")
    runner.build(
        sources=export(design, "verilog", tmp_path)[:1], hdl_toplevel=design.identifier, build_dir=tmp_path
    )
    runner.test(
        "axi_bench", design.identifier, build_dir=tmp_path, extra_env={"COCOTB_REWRITE_ASSERTION_FILES": ""}
    )
    found = json.loads((tmp_path / "found.json").read_text())
    switched, after_reset = (np.uint16(found[key]).view(np.int16) for key in ("switched", "after_reset"))

    count = len(codes) - design.layout._frames_ahead * lanes
    assert np.array_equal(after_reset, old.apply(codes)[:count])
    assert (found["read_back"], found["refused"], found["busy_after_switch"]) == (
        new.words(),
        [SLVERR] * 3,
        0,
    )
    waits = shape != "filterbank"
    assert (found["busy_when_stopped"], found["write_when_stopped"]) == (waits, waits * SLVERR)

    def switching_at(first):
        if waits:
            return list(cascade_outputs(lambda n: new if n >= first else old, codes))[:count]
        return [*old.apply(codes)[:first], *new.apply(codes)[first:count]]

    # The neighbours of the switch see it slightly, so the first large change marks it.
    changed = np.flatnonzero(abs(switched - old.apply(codes)[:count]) > 100 * waits)[0] // lanes * lanes
    assert 0 < changed < count - 8 * lanes
    assert any(switched.tolist() == switching_at(changed + step) for step in (0, -lanes, lanes))
