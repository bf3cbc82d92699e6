"""Chip profiles against simulated chips: in the loop over each kind of board, and through `tiadc trim`."""

import json
from dataclasses import replace

import numpy as np
import pytest

import tiadc
import tiadc_drivers
from support.benches import edited, is_untouched
from support.diagnostics import codes, raises
from tiadc.bench import BenchFile, RunError, plan_trims, run
from tiadc.bench._chips import chip_names, load_profile
from tiadc_simulator import Fault, SimulatedBench, Tone, typical_converter
from tiadc_simulator._chips import CHIPS
from tiadc_simulator._rig import Rig, mismatches

pytestmark = pytest.mark.usefixtures("short_start_check")


def steps_left(rig, chip):
    """The worst distance of a branch from the mean, in steps of its trim."""
    left = {kind: np.array(mismatches(rig.trimmed())[f"{kind}s"]) for kind in CHIPS[chip].steps}
    return max(np.max(abs((values - values.mean()) / rig.steps[kind])) for kind, values in left.items())


def quick(simulated, **keys):
    text = simulated.toml.replace("tones = 9", "tones = 1").replace("tones = 3", "tones = 1")
    return edited(type("Edited", (), {"toml": text}), interleave_spur_dbc=-55, **keys)


@pytest.mark.parametrize(
    ("chip", "board", "depth", "steps"),
    [
        ("ev8aq160", "katcp", 8192, 1.1),
        ("hmcad1511", "katcp", 65536, 3),
        ("ev10aq190", "uartbone", 8192, 3),
        ("adc08d1520", "dump-binary", 8192, 1.1),
        ("adc12dj3200", "iio", 8192, 1.5),
    ],
)
def test_the_loop_converges(chip, board, depth, steps):
    with SimulatedBench(digitizer=board, chip=chip, depth=depth) as simulated:
        assert steps_left(simulated._rig, chip) > 15
        bench = quick(simulated)
        record = run(bench, tiadc_drivers.connect(bench))
    assert record.iterations[-1]["settled"]
    assert steps_left(simulated._rig, chip) <= steps
    assert "chip_unconfirmed" in codes(record)


@pytest.mark.parametrize("stop", ["fault", "ctrl-c"])
@pytest.mark.parametrize(
    ("chip", "board", "command"),
    [("ev8aq160", "katcp", "?write adc"), ("adc12dj3200", "iio", "WRITE"), ("adc08d1520", "dump-hex", "w ")],
)
def test_a_stop_in_the_middle_of_a_write_puts_the_trims_back(chip, board, command, stop, monkeypatch):
    with SimulatedBench(digitizer=board, chip=chip, depth=2048) as simulated:
        bench = quick(simulated, timeout=1)
        with tiadc_drivers.connect(bench) as instruments:
            link, calls = instruments.digitizer.access.link, iter(range(99))
            send = link.send

            def interrupt(data):
                if next(calls, None) == 1:
                    raise KeyboardInterrupt
                send(data)

            def progress(_, step):
                if "probe-0" in step and stop == "fault":
                    simulated.inject(Fault("digitizer", "drop", command=command, after=1, times=3))
                elif "probe-0" in step:
                    write = instruments.trims.write_trims
                    monkeypatch.setattr(
                        instruments.trims,
                        "write_trims",
                        lambda values: (setattr(link, "send", interrupt), write(values)),
                    )

            with raises("link_failed" if stop == "fault" else "run_cancelled", RunError) as caught:
                run(bench, instruments, progress=progress)
    assert is_untouched(simulated._rig)
    assert {alarm.code for alarm in caught.value.record.unsafe} <= {"trims_unknown"}


def test_every_profile_has_a_twin_and_says_what_is_unconfirmed():
    assert chip_names() == sorted(CHIPS)
    assert all(load_profile(name).unconfirmed and load_profile(name).source for name in chip_names())


BOARD = """
[device]
sample_rate = 5e9
branches = {branches}
first_branch = 0
[board]
port = "127.0.0.1"
depth = 1024
packing = {{ bits = 8, signed = true }}
chip = {chip}
katcp = {{ snapshot = "snap" }}
bridge = {{ address = "controller+8", address_shift = 8, value_shift = 16 }}
"""


def test_a_users_own_profile_lies_beside_the_bench_file(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'branches = 2\nbits = 8\n[[trims]]\nkind = "skew"\nregisters = [1, 2]\nbits = 6\nhighest = 50\n'
    )
    text = BOARD.format(branches=2, chip='{ name = "mine.toml", order = [1, 0], start.skew = [7, 9] }')
    trims = BenchFile.from_toml(text, path=tmp_path / "bench.toml").trim_set
    assert ([trim.branch for trim in trims.trims], trims.starts, trims.trims[0].highest) == (
        [1, 0],
        [9, 7],
        50,
    )


@pytest.mark.parametrize(
    ("branches", "chip"),
    [
        (4, '"ev8aq16"'),
        (2, '"ev8aq160"'),
        (2, '"adc12dj3200"'),
        (4, '"absent.toml"'),
        (4, '{ name = "ev8aq160", order = [0, 1, 1, 2] }'),
        (8, '{ name = "hmcad1511", kinds = ["skew"] }'),
    ],
)
def test_a_chip_that_does_not_fit_is_refused(branches, chip):
    with raises("invalid_bench_file"):
        BenchFile.from_toml(BOARD.format(branches=branches, chip=chip))


class Offline:
    """A user who captures and writes with their own software."""

    def __init__(self, name, first=0, **changes):
        self.rig = Rig(replace(typical_converter(name, 1), **changes), any_first_branch=False)
        self.chip, self.first = CHIPS[name](self.rig), first

    def capture(self):
        return self.rig.trimmed().capture(Tone(0.3719, 0.8), 32768, first_branch=self.first)

    def calibrate(self):
        return tiadc.calibrate(self.capture(), self.chip.branches)

    def write(self, writes):
        for each in writes:
            if "value" in each:
                self.chip.write(each["address"], each["value"])
            while "until" in each and self.chip.read(each["address"]) & each["mask"] != each["until"]:
                pass


@pytest.mark.parametrize(("chip", "first", "steps"), [("hmcad1511", 3, 4), ("adc08d1520", 0, 3)])
def test_the_writes_trim_the_chip_and_the_spur_is_as_predicted(chip, first, steps):
    user = Offline(chip, first)
    plan = plan_trims(user.calibrate(), chip, first_core=first, tone="0.3719 fs")
    assert plan.spur_before_dbc == pytest.approx(
        tiadc.analyze(user.capture(), user.chip.branches).interleave_spur_dbc, abs=1
    )
    user.write(plan.writes)
    assert steps_left(user.rig, chip) <= steps
    assert plan.spur_after_dbc < plan.spur_before_dbc - 12
    assert all(trim["new"] >= 0 for trim in plan.trims if trim["kind"] == "gain")


def test_a_wrong_direction_is_warned_of_and_then_learned(cli):
    user = Offline("ev8aq160")
    user.calibrate().save("first.json")
    plan = json.loads(cli("trim", "first.json", "--chip", "EV8AQ160", "--json").stdout)
    assert "trim_unconfirmed" in codes(plan)
    user.write(plan["writes"])
    assert steps_left(user.rig, "ev8aq160") > 30
    user.calibrate().save("second.json")
    present = [f"--present={name}={','.join(map(str, values))}" for name, values in plan["values"].items()]
    plan = json.loads(
        cli("trim", "second.json", "--chip", "ev8aq160", "--earlier", "first.json", *present, "--json").stdout
    )
    assert {trim["step_source"] for trim in plan["trims"]} == {"learned"}
    assert "trim_unconfirmed" not in codes(plan)
    user.write(plan["writes"])
    assert steps_left(user.rig, "ev8aq160") < 7
    assert "0x0f = 0x0003" in cli("trim", "second.json", "--chip", "ev8aq160", *present).stdout


def test_unknown_steps_must_be_learned_and_the_order_is_checked():
    user = Offline("ev10aq190")
    first = user.calibrate()
    with raises("trim_step_unknown"):
        plan_trims(first, "ev10aq190")
    user.rig.trims["skew"][1] += 200
    present = {"skew": [512, 712, 512, 512]}
    plan = plan_trims(second := user.calibrate(), "ev10aq190", earlier=first, present=present)
    assert plan.trims[0]["step"] == pytest.approx(user.rig.steps["skew"][1], rel=0.02)
    assert (list(plan.values), "trim_step_unknown" in codes(plan)) == (["skew"], True)
    user.write(plan.writes)
    assert np.ptp(mismatches(user.rig.trimmed())["skews"]) < 0.2 * np.ptp(second.skews)
    with raises("trims_miswired"):
        plan_trims(second, "ev10aq190", earlier=first, present={"skew": [512, 512, 712, 512]})
    with raises("branch_count_differs"):
        plan_trims(first, "hmcad1511")


def test_a_range_that_is_exceeded_and_the_spur_that_is_left():
    user = Offline("hmcad1511", gains=[1.03, 1, 1, 1, 1, 1, 1, 1])
    plan = plan_trims(user.calibrate(), "hmcad1511")
    assert {"trim_out_of_range", "trim_unconfirmed"} <= set(codes(plan))
    user.write(plan.writes)
    assert plan.spur_after_dbc == pytest.approx(tiadc.analyze(user.capture(), 8).interleave_spur_dbc, abs=1.5)
