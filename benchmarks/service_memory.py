"""The memory that each kind of request needs for a sample, against what the service reserves for it."""

import argparse
import sys
import tempfile
import tracemalloc
from pathlib import Path

from tiadc_api._service import Settings, running
from tiadc_api._service._memory import SAMPLE_BYTES
from tiadc_api.client import Client
from tiadc_simulator import Converter, Tone


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2**22)
    count = parser.parse_args().samples
    converter, ratios = Converter.random(4), []
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Settings(data_dir=Path(folder))) as server,
        Client(server.url) as client,
    ):
        small, large = (
            client.upload(converter.capture(Tone(0.37191234, 0.9), size)) for size in (8192, count)
        )
        stored = client.calibrate(small, branches=4)
        correct = f"/v1/calibrations/{stored.id}/correct?capture_id={large.id}"
        for name, action in {
            "analyze": lambda: client.analyze(large, branches=4),
            "calibrate": lambda: client.calibrate(large, branches=4),
            "check": lambda: client.check(stored, large),
            "correct by DFT": lambda: client.request("POST", correct + "&method=dft"),
            "linearity": lambda: client.request("POST", f"/v1/captures/{large.id}/linearity"),
        }.items():
            tracemalloc.start()
            action()
            each = tracemalloc.get_traced_memory()[1] / count
            tracemalloc.stop()
            ratios.append(each / SAMPLE_BYTES)
            print(f"{name}: {each:.0f} bytes a sample at its peak, {ratios[-1]:.2f} of what is reserved")
    return max(ratios) <= 1


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
