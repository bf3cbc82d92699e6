"""Levelling, and the checks around trimming, on the simulator's rig with no wire between."""

from dataclasses import replace

import numpy as np
import pytest

from support.benches import Direct, converter, is_untouched
from support.diagnostics import codes, raises
from tiadc.bench import RunError, Trim, run
from tiadc.bench._trim_solver import solve_trims
from tiadc_simulator._rig import FULL_SCALE_DBM, mismatches


def run_on(direct, **settings):
    return run(direct.bench(**{"samples": 4096, "verification": 1} | settings), direct.instruments)


@pytest.mark.parametrize(("branches", "seed"), [(2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (8, 0)])
def test_a_start_that_varies_is_refused_before_a_trim_is_touched(branches, seed):
    calls = []
    direct = Direct(converter(branches, seed=seed), any_first_branch=True, hook=calls.append)
    with raises("first_branch_varies", RunError):
        run_on(direct, device={"first_branch": 0})
    assert not {"read_trims", "write_trims"} & set(calls)
    assert is_untouched(direct.rig)


def test_a_start_that_varies_is_found_even_if_the_branches_match_at_first():
    direct = Direct(converter(2, offset_rms=0, gain_rms=0, skew_rms=0), any_first_branch=True)
    with raises("first_branch_varies", RunError):
        run_on(direct, device={"first_branch": 0})
    assert is_untouched(direct.rig)


@pytest.mark.usefixtures("short_start_check")
def test_trims_that_make_it_worse_are_put_back():
    direct = Direct(converter(2, gain_rms=0.004))
    straight = direct.rig.trimmed

    def folded():
        direct.rig.steps["gain"] = np.where(direct.rig.trims["gain"] < 128, 5e-4, -5e-3)
        return straight()

    direct.rig.trimmed = folded
    direct.trims = [
        replace(trim, lowest=100, highest=140) if trim.kind == "gain" else trim for trim in direct.trims
    ]
    with pytest.raises(RunError) as caught:
        run_on(direct, max_iterations=1, tones=1)
    assert caught.value.code == "trims_diverged"
    assert is_untouched(direct.rig)


@pytest.mark.parametrize(
    ("low", "high", "noise"), [(-0.8, 0.8, 0), (-1, 0.8, 0), (-0.88, 0.88, 0), (-0.5, 0.5, 2)]
)
@pytest.mark.usefixtures("short_start_check")
def test_a_converter_that_saturates_inside_its_codes_is_levelled_under_that(low, high, noise):
    direct, random = Direct(trims=False), np.random.default_rng(0)
    acquire = direct.rig.acquire
    direct.rig.acquire = lambda count: np.rint(
        np.clip(acquire(count), 2048 * low, 2048 * high) + random.normal(0, noise, count)
    ).astype(np.int16)
    record = run_on(direct, limits={"sfdr_dbc": 70})
    assert (record.verdict, "saturates_early" in codes(record)) == ("pass", True)
    assert all(-2.5 < each["level_dbfs"] - 20 * np.log10(high) < -0.5 for each in record.captures)


def test_a_generators_harmonics_are_not_taken_for_saturation():
    record = run_on(Direct(trims=False, harmonics={2: -28, 3: -30}), limits={})
    assert "saturates_early" not in codes(record)


@pytest.mark.parametrize(("losses", "most"), [((20, 0, 0), 40), ((0, 20, 0), 25)])
def test_no_step_overdrives_after_a_lossy_tone(losses, most):
    levels = []
    extra = most - 25  # The first tone then starts where it arrives at -19 or -4 dBFS, if it is lossy.
    direct = Direct(
        trims=False, loss_db=list(zip((0.5e9, 1.2e9, 1.9e9), np.add(losses, extra / 1.5), strict=True))
    )
    rig = direct.rig
    direct.hook = lambda call: levels.append(
        rig.feed.deliver(rig.frequency, rig.level_dbm, 5e9, 0).parts[0].amplitude * rig.output_on
    )
    if not losses[0]:
        most = FULL_SCALE_DBM + 20 + extra / 1.5
    run_on(direct, tones=["0.5GHz", "1.2GHz", "1.9GHz"], source={"max_level_dbm": most}, limits={})
    assert 20 * np.log10(max(levels)) <= 1


@pytest.mark.parametrize("loss", [30, 120])
def test_a_tone_that_a_filter_stops_suggests_the_band(loss):
    direct = Direct(trims=False, loss_db=[(1.5e9, 0), (1.6e9, loss)])
    try:
        (remark,) = [
            each for each in run_on(direct).warnings if each.code == "level_too_low" and each.options
        ][:1]
    except RunError as error:
        remark = error.diagnostic
    assert (remark.code, remark.options) == ("tone_not_found" if loss > 100 else "level_too_low", ("band",))


@pytest.mark.usefixtures("short_start_check")
def test_coarse_and_fine_trims_share_the_work():
    direct = Direct(converter(2, offsets=[30, -31]))
    coarse, write, read = np.zeros(2, int), direct.write_trims, direct.read_trims
    fine = [replace(trim, lowest=112, highest=144, name="fine") for trim in direct.trims[:2]]
    both = [*fine, *(Trim("offset", branch, -16, 15, name="coarse") for branch in range(2))]
    direct.trims, straight = fine, direct.rig.trimmed

    class Hardware:
        trims = both

        def read_trims(self):
            return [*read(), *coarse.tolist()]

        def write_trims(self, values):
            write(values[:2])
            coarse[:] = values[2:]

    direct.rig.trimmed = lambda: replace(model := straight(), offsets=model.offsets + 3.1 * coarse)
    direct.instruments = replace(direct.instruments, trims=Hardware())
    record = run_on(direct, tones=1, limits={})
    assert record.iterations[-1]["settled"]
    assert np.ptp(mismatches(direct.rig.trimmed())["offsets"]) < 0.5


def test_the_preferred_range_is_left_only_when_it_is_too_small():
    trims = [Trim("gain", branch, -63, 63, preferred=(0, 63)) for branch in range(2)]
    for spread, expected in ((40, [40, 0]), (100, [50, -50])):
        mismatch = np.array([[0, 0], [-spread / 2, spread / 2], [0, 0]])
        assert solve_trims(trims, [0, 0], np.ones(2), mismatch, [0, 1]) == expected
