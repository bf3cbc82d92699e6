"""Small simulated benches, and ways to look inside them."""

import dataclasses
import re
from contextlib import ExitStack, contextmanager

import numpy as np

import tiadc_drivers
from support.usbtmc import plugged_in
from tiadc.bench import BenchFile, Instruments, Trim
from tiadc_simulator import Converter, SimulatedBench, Tone
from tiadc_simulator._rig import NOMINAL_STEPS, TRIM_CENTRE, Feed, Rig

RATE = 5e9
TRANSPORTS = ["socket", "vxi11", "hislip", "usb"]


def converter(branches=4, **settings):
    return Converter.random(branches, sample_rate=RATE, **settings)


def edited(simulated, *, timeout=None, **keys):
    """The simulated bench's file, with the first line of each key replaced."""
    text = (
        simulated.toml
        if timeout is None
        else simulated.toml.replace("timeout = 10.0", f"timeout = {timeout}")
    )
    for key, value in keys.items():
        text, count = re.subn(
            rf"(?m)^{key} = .*$", "" if value is None else f"{key} = {value}", text, count=1
        )
        assert count, key
    return BenchFile.from_toml(text)


@contextmanager
def digitizer(name, *, model=None, timeout=None, transport="socket", **options):
    """Yield a simulated bench with a tone at its input, and the real driver of its digitizer."""
    options = {"depth": 4096, "transport": transport.replace("usb", "socket")} | options
    with SimulatedBench(model, digitizer=name, **options) as simulated, ExitStack() as stack:
        simulated._rig.signal = Tone(0.1234, 0.88)
        bench = edited(simulated, timeout=timeout).model_copy(update={"source": None})
        if transport == "usb":
            address = stack.enter_context(plugged_in(simulated._digitizer))
            bench = bench.model_copy(update={"scope": bench.scope.model_copy(update={"address": address})})
        with tiadc_drivers.connect(bench) as instruments:
            yield simulated, instruments


def random_codes(rig):
    """A quick stand-in for `rig.acquire`. Its codes hold every byte, and never repeat from page to page."""
    random, reach = np.random.default_rng(1), int(0.92 * rig.converter.full_scale[1])

    def acquire(count):
        rig.codes = random.integers(-reach, reach, count, dtype=np.int16)
        return rig.codes

    return acquire


def trims_of(rig):
    return [int(value) for values in rig.trims.values() for value in values]


def is_untouched(rig):
    return not rig.output_on and set(trims_of(rig)) == {TRIM_CENTRE}


class Direct:
    """The bench's protocols straight onto the simulator's rig, with no wire: for quick tests of the loop."""

    identity = "direct"

    def __init__(self, model=None, *, any_first_branch=False, trims=True, hook=lambda call: None, **feed):
        self.rig = Rig(model or converter(), any_first_branch=any_first_branch, feed=Feed(**feed))
        self.hook = hook
        self.trims = [
            Trim(kind, branch, 0, 255, step / (RATE if kind == "skew" else 1))
            for kind, step in NOMINAL_STEPS.items()
            for branch in range(self.rig.converter.branches)
        ]
        self.instruments = Instruments(digitizer=self, source=self, trims=self if trims else None)

    def bench(self, *, device=None, source=None, limits=None, verification=2, **calibration):
        fixed = not self.rig.any_first_branch
        stated = {"branches": self.rig.converter.branches, "first_branch": 0 if fixed else "auto"}
        values = {
            "device": {"sample_rate": RATE, "serial": "SN1"} | stated | (device or {}),
            "source": {"address": "unused", "max_level_dbm": 7} | (source or {}),
            "scope": {"address": "unused"},
            "calibration": {"samples": 8192, "tones": 3} | calibration,
            "verification": {"tones": verification},
            "limits": {"interleave_spur_dbc": -85} if limits is None else limits,
        }
        return BenchFile.parse(values, "test")

    def capture(self, count=None, *, progress=None):
        self.hook("capture")
        blank = self.rig.converter.capture(Tone(0), 1)
        return dataclasses.replace(blank, samples=self.rig.acquire(count))

    def set_tone(self, frequency, level_dbm):
        self.rig.frequency, self.rig.level_dbm, self.rig.output_on = frequency, level_dbm, True
        self.rig.note_level()
        self.hook("set_tone")

    def off(self):
        self.hook("off")
        self.rig.output_on = False

    def read_trims(self):
        self.hook("read_trims")
        return [int(self.rig.trims[trim.kind][trim.branch]) for trim in self.trims]

    def write_trims(self, values):
        for index, (trim, value) in enumerate(zip(self.trims, values, strict=True)):
            if index == len(values) // 2:
                self.hook("write_trims")
            assert trim.lowest <= value <= trim.highest
            self.rig.trims[trim.kind][trim.branch] = value
