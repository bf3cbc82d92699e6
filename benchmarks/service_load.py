"""Many clients calibrate at once on loopback, while another process times /health."""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from tiadc_api.client import Client
from tiadc_simulator import Converter, Tone

HEALTH_TARGET_MS = 100


def time_health(url, ready, stop, results):
    delays = []
    with httpx.Client(base_url=url, trust_env=False) as client:
        while not stop.wait(0.02):
            started = time.perf_counter()
            client.get("/health").raise_for_status()
            delays.append(time.perf_counter() - started)
            ready.set()
    results.put(delays)


def calibrate_devices(url, seeds, samples):
    """Return each result with its worst skew error, in standard errors. Each seed is another converter."""
    results = []
    with Client(url) as client:
        for seed in seeds:
            converter = Converter.random(4, seed=seed)
            capture = client.upload(converter.capture(Tone(0.3719, 0.9), samples).samples, serial=f"SN{seed}")
            stored = client.calibrate(capture, branches=4)
            misses = (
                abs(np.subtract(stored.calibration.skews, converter.skews)) / stored.calibration.skew_errors
            )
            results.append((seed, stored, misses.max()))
    return results


def measure(url, options):
    context = multiprocessing.get_context("spawn")
    ready, stop, delays = context.Event(), context.Event(), context.Queue()
    probe = context.Process(target=time_health, args=(url, ready, stop, delays), daemon=True)
    probe.start()
    ready.wait(60)
    started = time.perf_counter()
    with ThreadPoolExecutor(options.clients) as pool:
        shares = [range(first, options.count, options.clients) for first in range(options.clients)]
        parts = pool.map(lambda seeds: calibrate_devices(url, seeds, options.samples), shares)
        results = [result for part in parts for result in part]
    seconds = time.perf_counter() - started
    stop.set()
    health = 1000 * np.array(delays.get(timeout=60))

    with Client(url) as client:
        kept = {each.id: client.calibration(each) for each in client.calibrations()}
    lost = sum(kept.get(stored.id) != stored for _, stored, _ in results) + abs(len(kept) - options.count)
    wrong = sum(stored.serial != f"SN{seed}" or miss > 6 for seed, stored, miss in results)
    median, high, highest = np.percentile(health, [50, 99, 100])
    print(f"{options.clients} clients, {len(results)} uploads and calibrations of {options.samples} samples")
    print(f"  {seconds:.0f} s, {len(results) / seconds:.1f} a second; {lost} lost, {wrong} wrong")
    print(f"  worst skew: {max(miss for *_, miss in results):.1f} standard errors from the truth")
    print(
        f"  /health, {len(health)} times: median {median:.1f} ms, 99th percentile {high:.1f} ms, most {highest:.0f} ms"
    )
    print(f"  the 99th percentile is {high / HEALTH_TARGET_MS:.2f} of its target of {HEALTH_TARGET_MS} ms")
    return lost == wrong == 0 and high < HEALTH_TARGET_MS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=16)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--samples", type=int, default=65536)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tiadc_api", "serve", "--json", "--port", "0", "--data-dir", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
            try:
                lines = iter(lambda: service.stdout.readline() or "}\n", "}\n")
                return measure(json.loads("".join(lines) + "}")["url"], options)
            finally:
                service.terminate()


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
