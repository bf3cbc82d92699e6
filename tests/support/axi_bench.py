"""Runs inside the simulator, for test_axi.py: cocotbext-axi drives the ports, and the results go to a file."""

import itertools
import json
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus, AxiStreamSink, AxiStreamSource


@cocotb.test(timeout_time=200, timeout_unit="us")
async def stream_and_reload(dut):
    given = json.loads(Path("given.json").read_text())
    clocking = dut.aclk, dut.aresetn, False
    dut.aresetn.value = 0
    Clock(dut.aclk, 10, "ns").start(start_high=False)
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), *clocking, byte_size=16)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), *clocking, byte_size=16)
    bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), *clocking)
    source.set_pause_generator(itertools.cycle([0, 0, 0, 1, 0, 1, 1]))
    sink.set_pause_generator(itertools.cycle([0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0]))
    bus.write_if.w_channel.set_pause_generator(itertools.cycle([1, 0, 0]))
    bus.write_if.b_channel.set_pause_generator(itertools.cycle([1, 1, 0]))
    bus.read_if.r_channel.set_pause_generator(itertools.cycle([1, 1, 0]))
    control, found = 4 * len(given["words"]), {}

    async def reset():
        dut.aresetn.value = 0
        await ClockCycles(dut.aclk, 2)
        dut.aresetn.value = 1

    async def drained():
        await source.wait()
        await ClockCycles(dut.aclk, 100)
        return sink.read_nowait()

    await reset()
    await bus.write_dwords(0, given["words"])
    found["read_back"] = await bus.read_dwords(0, len(given["words"]))
    found["refused"] = [(await bus.write(*each)).resp for each in ((control + 4, bytes(4)), (0, bytes(1)))]
    found["refused"].append((await bus.read(control + 4, 4)).resp)

    await source.send(given["codes"])
    await ClockCycles(dut.aclk, 40)
    await bus.write_dword(control, 1)
    found["switched"] = await drained()
    found["busy_after_switch"] = await bus.read_dword(control)

    # With no samples flowing, a cascade's switch waits. A reset completes it.
    await bus.write_dwords(0, given["first_words"])
    await bus.write_dword(control, 1)
    found["busy_when_stopped"] = await bus.read_dword(control)
    found["write_when_stopped"] = (await bus.write(0, bytes(4))).resp
    await reset()
    await source.send(given["codes"])
    found["after_reset"] = await drained()
    Path("found.json").write_text(json.dumps(found))
