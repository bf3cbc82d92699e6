"""Statistics, lists and results over a data folder of many runs, each with a record of real size."""

import argparse
import sys
import tempfile
import time
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from tiadc_api._service import Settings, running
from tiadc_api._service._store import put_run
from tiadc_api.client import Client

TARGET_SECONDS = 1.0


def fill(server, client, count):
    """Store copies of one run on the simulator, each with its own serial number and figures."""
    first = client.run(samples=4096, tones=3)
    draw = np.random.default_rng(0)
    ((record,),) = server.state.store.database.read("SELECT record FROM runs")
    for start in range(0, count, 500):
        statements = []
        for index in range(start, min(start + 500, count)):
            figures = [replace(each, value=each.value + draw.normal()) for each in first.figures]
            facts = {"id": uuid.uuid4().hex, "serial": f"SN{index}", "simulated": False, "figures": figures}
            filed = {"lot": f"L{index // 1000}", "conditions": {"temperature_c": 25}}
            statements += put_run(first.model_copy(update=facts | filed))
            statements.append(("UPDATE runs SET record = ? WHERE id = ?", [record, facts["id"]]))
        server.state.store.database.write(*statements)


def timed(name, action):
    """Print and return the median of three wall times. The processor time is the service's and the client's."""
    times = []
    for _ in range(3):
        wall, processor = time.perf_counter(), time.process_time()
        action()
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    wall, processor = np.median(times, axis=0)
    print(f"  {name}: {wall:.2f} s, with {processor:.2f} s of processor time")
    return wall


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    count = parser.parse_args().count
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Settings(data_dir=Path(folder))) as server,
        Client(server.url) as client,
    ):
        fill(server, client, count)
        assert client.statistics().units == count
        print(f"{count} runs, in a database of {Path(folder, 'tiadc.sqlite3').stat().st_size / 1e6:.0f} MB")
        seconds = timed("statistics of all", client.statistics)
        timed(
            "statistics of one lot and condition",
            lambda: client.statistics(lot="L0", condition="temperature_c=25"),
        )
        timed("a page of the passed runs", lambda: client.request("GET", "/v1/runs?verdict=pass"))
        timed("one lot as CSV", lambda: client.results(lot="L0"))
    print(f"The statistics take {seconds / TARGET_SECONDS:.2f} of their target of {TARGET_SECONDS:g} s")
    return seconds < TARGET_SECONDS


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
