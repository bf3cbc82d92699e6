"""The command line and the service use one bench at the same time, again and again.

They take turns to go first. The other starts a random moment after the first has the bench.
The converter is good, so any verdict but a pass is false. Of two runs that overlap, one must be refused.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tiadc.bench import holder_of
from tiadc_api._service import Settings, running
from tiadc_api.client import Client, ServiceError
from tiadc_simulator import SimulatedBench

# One process runs the command each time that it is told to, so that its start-up does not blur the collision.
COMMAND_LINE = """
import json, sys
from typer.testing import CliRunner
from tiadc_api._cli import build_app
import tiadc_api._benches
print(flush=True)
for line in sys.stdin:
    print(json.dumps(json.loads(CliRunner().invoke(build_app(), json.loads(line)).stdout)), flush=True)
"""
LONGEST_DELAY_SECONDS = 0.3


def by_command(process, arguments):
    print(json.dumps(arguments), file=process.stdin, flush=True)
    result = json.loads(process.stdout.readline())
    return result.get("verdict") or result["code"]


def by_service(client):
    try:
        return client.run("lab").verdict
    except ServiceError as error:
        return error.code


def collide(folder, count):
    outcomes, draw = Counter(), random.Random(0)
    with SimulatedBench(depth=4096) as simulated:
        file, bench = folder / "lab.toml", simulated.bench
        text = simulated.toml.replace("tones = 3", "tones = 1").replace("tones = 9", "tones = 2")
        file.write_text(text.replace("interleave_spur_dbc = -90", "interleave_spur_dbc = -80"))
        with (
            running(Settings(data_dir=folder / "data", benches=[file])) as server,
            Client(server.url) as client,
            subprocess.Popen(
                [sys.executable, "-c", COMMAND_LINE], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            ) as process,
            ThreadPoolExecutor() as pool,
        ):
            process.stdout.readline()
            for index in range(count):
                arguments = ["bench", "run", str(file), "-o", str(folder / str(index)), "--json"]
                starts = [(by_command, process, arguments), (by_service, client)]
                first = pool.submit(*starts[index % 2])
                while not (holder_of(bench) or first.done()):
                    time.sleep(0.05)
                time.sleep(draw.uniform(0, LONGEST_DELAY_SECONDS))
                second = pool.submit(*starts[1 - index % 2])
                command, service = (second, first) if index % 2 else (first, second)
                outcomes[command.result(), service.result()] += 1
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50)
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TIADC_STATE_DIR"] = str(Path(folder, "state"))
        outcomes = collide(Path(folder), count)
    for (command, service), times in outcomes.most_common():
        print(f"{times:3} times: command line {command}, service {service}")
    wrong = sum(
        times for pair, times in outcomes.items() if "pass" not in pair or set(pair) - {"pass", "bench_busy"}
    )
    print(f"{wrong} of {count} collisions gave a false verdict or another error")
    return wrong == 0


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
