"""UARTBone against LiteX's own gateware and client, so that nothing rests on our reading of it."""

import sys
from contextlib import closing

import numpy as np
from litex.soc.cores.uart import Stream2Wishbone
from litex.soc.interconnect.wishbone import SRAM
from litex.tools.remote.comm_uart import CommUART
from migen import Module, run_simulation

from tiadc.bench._wiring import BoardTable
from tiadc_drivers._boards._link import Link
from tiadc_drivers._boards._uartbone import UartBoneBoard
from tiadc_simulator import Converter, SimulatedBench, Tone, _boards
from tiadc_simulator._rig import Rig
from tiadc_simulator._serving import Device, SocketServer

BASE = 0x40000000

# LiteX plants a module that sleeps for two seconds when anything looks through sys.modules.
sys.modules.pop("litex.soc.interconnect.stream_sim", None)


class Gateware(Device):
    """Stream2Wishbone and a RAM in Migen's simulator, with the byte streams on a socket."""

    def __init__(self, words):
        super().__init__(Rig(Converter(), any_first_branch=False))
        self.design = Module()
        self.bridge = Stream2Wishbone(clk_freq=1e6)
        self.ram = SRAM(4 * len(words), init=words)
        self.design.submodules += [self.bridge, self.ram]
        self.design.comb += self.bridge.wishbone.connect(self.ram.bus)
        self.addresses = set()

    def converse(self, wire):
        run_simulation(self.design, self.uart(wire))

    def uart(self, wire):
        sink, source, bus = self.bridge.sink, self.bridge.source, self.bridge.wishbone
        yield source.ready.eq(1)
        while not self.stopping.is_set():
            waiting, reply, idle = list(wire.receive(0.05)), bytearray(), 0
            while waiting or idle < 6:
                yield sink.valid.eq(bool(waiting))
                yield sink.data.eq(waiting[0] if waiting else 0)
                yield
                idle += 1
                if waiting and (yield sink.ready):
                    waiting, idle = waiting[1:], 0
                if (yield bus.stb):
                    self.addresses.add(4 * (yield bus.adr))
                if (yield source.valid):
                    reply.append((yield source.data))
                    idle = 0
            wire.send(bytes(reply))


def test_our_driver_against_litexs_gateware():
    codes = np.random.default_rng(0).integers(-2048, 2048, 48)
    gateware = Gateware([*codes.astype("<i2").view("<u4").tolist(), 0, 1, 0, 0, 0, 0, 0, 0])
    registers = {"buffer": BASE, "start": BASE + 96, "done": BASE + 100}
    packing = {"bits": 12, "signed": True, "samples_per_word": 2}
    table = BoardTable.parse({"port": "x", "depth": 48, "packing": packing, "uartbone": registers}, "test")
    with closing(SocketServer(gateware)) as server:
        link = Link(f"socket://127.0.0.1:{server.port}", baud=9600, timeout=30, notes=[], longest_reply=1020)
        with closing(link):
            board = UartBoneBoard(table, link)
            np.testing.assert_array_equal(board.capture().samples, codes)
            board.bus.write(BASE + 104, [0x0A0D0102, 0xFFFFFFFF, 7])
            assert board.bus.read(BASE + 96, 5).tolist() == [1, 1, 0x0A0D0102, 0xFFFFFFFF, 7]
    assert gateware.addresses == set(range(BASE, BASE + 116, 4))
    assert not link.notes


def test_litexs_client_against_our_simulated_board(monkeypatch):
    # The client sends a command in pieces, which a busy machine can hold apart.
    monkeypatch.setattr(_boards, "_ABANDON_SECONDS", 30)
    with SimulatedBench(depth=1024) as simulated:
        simulated._rig.signal = Tone(0.1234)
        with closing(CommUART(simulated.bench.board.port)) as client:
            client.port.timeout = 30
            assert client.read(0xF0000004) == 0x12345678
            client.write(_boards.TRIMS["gain"], [1, 2, 3, 250])
            client.write(_boards.SCRATCH, [5, 6], burst="fixed")
            assert client.read(_boards.SCRATCH, 2, burst="fixed") == [6, 6]
            client.write(_boards.START, 1)
            assert any(client.read(_boards.DONE) for _ in range(5))
            words = client.read(_boards.BUFFER, 200)
    assert simulated._rig.trims["gain"].tolist() == [1, 2, 3, 250]
    stored = np.array(words, "<u4").view("<u2").astype(int).reshape(-1, 4) - 2048
    np.testing.assert_array_equal(stored[:, [0, 2, 1, 3]].reshape(-1), simulated._rig.codes[:400])
