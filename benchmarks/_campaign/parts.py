"""The four parts. Each draws one bench, says what it is in `facts`, and returns its faults and its warnings."""

from dataclasses import replace

import numpy as np

import tiadc
from _campaign import signals
from _campaign.converter import Converter
from _campaign.signals import TAU

WRONG_SIGMAS, WORSE_DB = 5, 3
_NEGLIGIBLE_DBC = -100  # A spur that stays under this has not become worse in any way that matters.
_FLAWS = ("none", "none", "harmonics", "square", "drift", "phase noise", "start-up", "sparkle", "memory")


class Harm(str):
    """A fault that makes the spurs worse."""

    __slots__ = ()


def tone(random, facts):
    converter = Converter.draw(random, [2, 2, 3, 4, 4, 4, 4, 5, 6, 8, 8, 8, 12, 16, 16, 32, 64])
    count = max(
        int(random.choice([64, 256, 1000, 4096, 4096, 10000, 16384, 16384, 32768])), 16 * converter.branches
    )
    flaw, placing = (
        random.choice(_FLAWS),
        random.choice(["free", "free", "free", "coherent", "round", "locked"]),
    )
    frequency = random.uniform(0.005, 0.06) if flaw == "square" else random.uniform(0.02, 0.45)
    grid = {
        "coherent": count,
        "round": random.choice([100, 1000, 1024]),
        "locked": random.choice([20, 40, 64, 96]),
    }
    if placing in grid:
        frequency = max(round(frequency * grid[placing]) | (placing == "coherent"), 1) / grid[placing]
    zone = 1 if flaw == "square" else int(random.choice([1, 1, 1, 1, 2, 3]))
    frequency = (frequency, 1 - frequency, 1 + frequency)[zone - 1]
    level = random.choice([-1, -1, -3, -6, -12, -20, -30, -40])
    amplitude = max(0.93 * converter.peak * 10 ** (level / 20), 4)
    options = {"tone": frequency} if zone > 1 or random.random() < 0.2 else {}
    options |= {"branches": converter.branches} if random.random() < 0.7 else {}
    facts.update(
        _described(converter, count), f=frequency, placing=placing, level=level, flaw=flaw, given=[*options]
    )

    converter = replace(converter, memory=10 ** random.uniform(-3.5, -2) * (flaw == "memory"))
    samples, baseline = _flawed_tone(random, converter, count, frequency, amplitude, flaw)
    calibration = tiadc.calibrate(samples, **options)
    truth = converter.offsets + (converter.gains - 1) * baseline, *converter.seen_at(frequency)
    low, high = calibration.bands[0]
    faults = _misses(calibration, truth) + _harm(
        converter, calibration, None, random.uniform(0.1, 0.9) * (high - low) + low
    )
    return faults, calibration.warnings


def _flawed_tone(random, converter, count, frequency, amplitude, flaw):
    """Return the codes, and the mean of the baseline under them."""
    n, late, baseline = np.arange(count), 0.0, np.zeros(count)
    highest = -30 if flaw == "harmonics" else -70
    levels = {order: 10 ** ((highest - random.uniform(0, 6 * order - 6)) / 20) for order in (2, 3, 4, 5, 7)}
    shape = (
        signals.square_wave(random, frequency)
        if flaw == "square"
        else signals.harmonic_series(random, frequency, levels)
    )
    if flaw == "drift":
        wander = np.sin(TAU * random.uniform(0.1, 2) * n / count + random.uniform(0, TAU)) + n / count
        baseline = converter.noise * random.uniform(1, 8) * wander
    if flaw == "phase noise":
        walk = np.cumsum(random.normal(size=count)) / np.sqrt(count) + 0.05 * random.normal(size=count)
        late = 10 ** random.uniform(-3, -1.3) * walk / (TAU * frequency)
    values = converter.analog(lambda t: amplitude * shape(t) + baseline, count, late=late)
    if flaw == "start-up":
        values *= 1 - np.exp(-n / random.uniform(0.5, max(count / 200, 1)))
    if flaw == "sparkle":
        at = random.integers(0, count, max(count // 2000, 1))
        values[at] -= np.sign(values[at]) * converter.peak / 2 ** random.integers(0, 3, len(at))
    return converter.digitise(random, values), baseline.mean()


def blind(random, facts):
    converter = Converter.draw(random, [2, 2, 3, 4, 4, 4, 4, 8, 8, 16])
    count = int(random.choice([16384, 32768, 65536]))
    samples = converter.digitise(random, converter.analog(_broadband(random, converter, count, facts), count))
    facts.update(given=(given := random.random() < 0.85))
    calibration = tiadc.calibrate(samples, converter.branches if given else None, blind=True)
    truth = converter.offsets + (converter.gains - 1) * samples.mean(), converter.gains, converter.skews
    return _misses(calibration, truth) + _harm(
        converter, calibration, None, random.uniform(0.05, 0.4)
    ), calibration.warnings


def check(random, facts):
    """In half of the benches, one branch has moved by far more than any tone's errors."""
    converter, calibration = _calibrated(random, [2, 3, 4, 4, 4, 8, 8, 16])
    count, first = int(random.choice([16384, 32768])), int(random.integers(converter.branches))
    signal = _any_signal(random, converter, count, facts)
    changes = np.zeros((3, converter.branches))
    if moved := random.random() < 0.5:
        kind = random.integers(3)
        size = (converter.offsets, converter.gains, converter.skews)[kind].std()
        changes[kind, random.integers(converter.branches)] = size * random.uniform(0.1, 0.4)
    now = replace(
        converter,
        offsets=converter.offsets + changes[0],
        gains=converter.gains + changes[1],
        skews=converter.skews + changes[2],
    )
    facts.update(first=first, moved=moved)
    drift = calibration.check(converter.digitise(random, now.analog(signal, count, first)))
    faults = [] if drift.first_branch == first else [f"first branch {drift.first_branch}"]
    faults += ["a false alarm"] if not moved and not drift.still_good else []
    for name, change in zip(("offset", "gain", "skew"), changes, strict=True):
        faults += _miss(name, getattr(drift, f"{name}_changes"), getattr(drift, f"{name}_errors"), change)
    return faults, drift.warnings


def track(random, facts):
    """Being worse than standing still is a fault even with a warning."""
    converter, calibration = _calibrated(random, [2, 4, 4, 4, 8])
    count = 2**17
    signal = _any_signal(random, converter, count, facts)
    facts.update(drifts=(drifts := random.random() < 0.5))
    by_the_end = drifts * 3e-5 * random.normal(size=converter.branches)
    by_the_end -= by_the_end.mean()
    late = np.resize(by_the_end, count) * np.arange(count) / count
    samples = converter.digitise(random, converter.analog(signal, count, late=late))
    tracker, truth = calibration.tracker(block=32768), signal(np.arange(count, dtype=float))
    tracked, fixed = (
        np.concatenate(list(tracker.stream([samples]))),
        calibration.correct(samples, first_branch=0),
    )
    ratio = (tracked - truth)[200:-200].std() / (fixed - truth)[200:-200].std()
    faults = [f"{ratio:.2f} times the error of standing still"] if ratio > 1.1 else []
    at_the_end = replace(converter, skews=converter.skews + by_the_end)
    faults += _harm(at_the_end, tracker.calibration, calibration, random.uniform(0.05, 0.4))
    return faults, () if faults else tracker.warnings


def _calibrated(random, counts):
    converter, frequency = Converter.draw(random, counts), random.uniform(0.38, 0.43)
    values = converter.analog(lambda t: 0.85 * converter.peak * np.cos(TAU * frequency * t), 16384)
    return converter, tiadc.calibrate(converter.digitise(random, values), converter.branches)


def _broadband(random, converter, count, facts):
    kind, level = random.choice(signals.BROADBAND), random.choice([-2, -2, -6, -12, -20])
    facts.update(_described(converter, count), signal=kind.__name__, level=level)
    shape = kind(random, count)
    return lambda t: 0.9 * converter.peak * 10 ** (level / 20) * shape(t)


def _any_signal(random, converter, count, facts):
    if random.random() < 0.65:
        return _broadband(random, converter, count, facts)
    square, frequency = random.random() < 0.3, random.uniform(0.02, 0.44)
    frequency = round(frequency / (8 if square else 1), random.choice([2, 3, 9, 9])) or 0.01
    facts.update(_described(converter, count), signal="square" if square else "tone", f=frequency)
    shape = (
        signals.square_wave(random, frequency)
        if square
        else signals.harmonic_series(random, frequency, {2: 1e-4, 3: 1e-3})
    )
    return lambda t: 0.8 * converter.peak * shape(t)


def _described(converter, count):
    return {"K": converter.branches, "bits": converter.bits, "samples": count}


def _misses(calibration, truth):
    """A wrong branch count is right enough if what it gives each sample is."""
    length = np.lcm(calibration.branches, len(truth[0]))
    faults = []
    for name, true in zip(("offset", "gain", "skew"), truth, strict=True):
        rows = getattr(calibration, f"{name}s"), getattr(calibration, f"{name}_errors"), true
        faults += _miss(name, *(np.resize(row, length) for row in rows))
    return (
        [f"{calibration.branches} branches", *faults]
        if faults and calibration.branches != len(truth[0])
        else faults
    )


def _miss(name, found, errors, true):
    off = found - true
    worst = np.max(abs(off - off.mean()) / (errors + 1e-300))
    return [f"{name}s off by {worst:.1f} errors"] if worst > WRONG_SIGMAS else []


def _harm(converter, calibration, instead, frequency):
    before, after = converter.spurs_dbc([instead, calibration], frequency)
    return (
        [Harm(f"spurs from {before:.0f} to {after:.0f} dBc")]
        if after > max(before + WORSE_DB, _NEGLIGIBLE_DBC)
        else []
    )
