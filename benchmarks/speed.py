"""tiadc beside ADCToolbox and a plain SciPy polyphase filter: one run, the same data, accuracy beside speed."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import adctoolbox
import numpy as np
from scipy import signal

import tiadc
from tiadc_simulator import Converter, Noise, Tone

TAPS = 65
TIADC = [sys.executable, "-m", "tiadc_api"]
# A child starts with its parent's peak memory, so a small process stands between this one and the command.
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def seconds(work, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def scipy_polyphase(corrector, samples):
    """Each output phase is one FIR filter, decimated by K."""
    branches = len(corrector.taps)
    centred = samples - np.tile(corrector.offsets, len(samples) // branches)
    result = np.empty(len(samples))
    for phase, taps in enumerate(corrector.taps):
        late = -(phase + corrector.latency) % branches
        filtered = signal.upfirdn(np.append(np.zeros(late), taps), centred, down=branches)
        result[phase::branches] = filtered[(phase + corrector.latency + late) // branches :][
            : len(result) // branches
        ]
    return result + corrector.mean_offset


def matrix_product_limit():
    square = np.ones((2048, 2048), np.float32)
    return 2 * 2048**3 / seconds(lambda: square @ square) / (2 * TAPS)


def correction():
    converter, count = Converter.random(4), 2**24
    fitted = converter.capture(Tone(0.3719)).samples
    corrector = tiadc.calibrate(fitted, 4).corrector(TAPS)
    theirs = adctoolbox.extract_mismatch_sine(converter.capture(Tone(4877 / 65536)).samples, 4, 1.0)
    methods = {
        "tiadc": corrector.apply,
        "ADCToolbox, farrow": lambda y: adctoolbox.calibrate_foreground(
            y, 4, theirs, 1.0, skew_method="farrow"
        ),
        "SciPy upfirdn, our taps": lambda y: scipy_polyphase(corrector, y),
    }
    samples, tones = np.resize(fitted, count), (0.0513, 0.1913, 0.4413)
    print(f"Correction: K = 4, {TAPS} taps, 2^24 int16 samples. SFDR in dBc at {tones} fs.")
    rates = {}
    for name, method in methods.items():
        rates[name] = count / seconds(lambda method=method: method(samples), 15 if name == "tiadc" else 3)
        clean = [
            tiadc.analyze(method(converter.capture(Tone(tone)).samples)[256:-256], 4).sfdr_dbc
            for tone in tones
        ]
        print(
            f"  {name:24} {rates[name] / 1e6:6.0f} MS/s  "
            f"tiadc is {rates['tiadc'] / rates[name]:5.1f}x  SFDR {np.round(clean)}"
        )
    wide = tiadc.Calibration.from_delays(np.arange(64) + Converter.random(64).skews).corrector(TAPS)
    print(
        f"  K = 64 runs at {count / seconds(lambda: wide.apply(samples), 15) / rates['tiadc']:.2f} of the rate of K = 4"
    )
    limit = matrix_product_limit()
    print(
        f"  The machine's limit is {limit / 1e6:.0f} MS/s; tiadc reaches {rates['tiadc'] / limit:.0%} of it"
    )


def estimation():
    converter = Converter.random(4)
    print("Estimation: one tone of unknown frequency, K = 4, 2^20 samples. Worst skew error in periods.")
    for name, tone in (("coherent", 77893 / 2**20), ("not coherent", 0.3719)):
        samples = converter.capture(Tone(tone), 2**20).samples
        ours = seconds(lambda samples=samples: tiadc.calibrate(samples, 4))
        theirs = seconds(lambda samples=samples: adctoolbox.extract_mismatch_sine(samples, 4, 1.0), 3)
        skews = tiadc.calibrate(samples, 4).skews, adctoolbox.extract_mismatch_sine(samples, 4, 1.0)["skew"]
        errors = [abs(each - each.mean() - converter.skews).max() for each in skews]
        print(
            f"  {name:13} tiadc {ours * 1e3:.0f} ms, {errors[0]:.1e}; "
            f"ADCToolbox {theirs * 1e3:.0f} ms, {errors[1]:.1e}; tiadc is {theirs / ours:.1f}x"
        )


def scaling():
    converter, count = Converter.random(4, bandwidth=0.8), 2**19
    tones = [converter.capture(Tone(tone), 10 * count).samples for tone in (0.3719, 0.2113, 0.0913)]
    noise = converter.capture(Noise(), 10 * count).samples
    calibration = tiadc.calibrate(tones[0], 4)
    jobs = {
        "tone": lambda size: tiadc.calibrate(tones[0][:size], 4),
        "tone, unknown K": lambda size: tiadc.calibrate(tones[0][:size]),
        "sweep": lambda size: tiadc.calibrate([tone[:size] for tone in tones], 4),
        "blind": lambda size: tiadc.calibrate(noise[:size], 4, blind=True),
        "tracking": lambda size: list(calibration.tracker().stream([noise[:size]])),
        "analysis": lambda size: tiadc.analyze(tones[0][:size], 4),
        "corrector": lambda size: calibration.correct(noise[:size]),
    }
    print("Time for ten times 2^19 samples, over the time for 2^19.")
    for name, job in jobs.items():
        short, long = (seconds(lambda job=job, size=size: job(size), 5) for size in (count, 10 * count))
        print(f"  {name:16} {long / short:.1f}")


def memory():
    print("Peak resident memory of `tiadc correct` on an int16 .npy file.")
    if sys.platform == "win32":
        print("  Not measured on Windows.")
        return
    converter = Converter.random(4)
    block = converter.capture(Tone(389971 / 2**20), 2**20).samples
    with tempfile.TemporaryDirectory() as name:
        source, saved, output = (Path(name) / file for file in ("in.npy", "adc.json", "out.npy"))
        tiadc.calibrate(block, 4).save(saved)
        for power in (25, 28):
            np.save(source, np.resize(block, 2**power))
            command = [
                sys.executable,
                "-c",
                PEAK_MEMORY,
                *TIADC,
                "correct",
                source,
                "-c",
                saved,
                "-o",
                output,
            ]
            peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
            print(f"  2^{power} samples: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MiB")


def start_up():
    ours, numpy = (
        seconds(lambda command=command: subprocess.run(command, check=True, capture_output=True), 15)
        for command in ([*TIADC, "--help"], [sys.executable, "-c", "import numpy"])
    )
    print(f"`tiadc --help` takes {ours / numpy:.2f} times as long as importing NumPy.")


if __name__ == "__main__":
    print(
        f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for part in (correction, estimation, scaling, memory, start_up):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
