"""How often is an answer wrong with no warning? Seeded, realistic benches, judged against the truth.

    python benchmarks/campaign.py                              every part
    python benchmarks/campaign.py --part blind --count 50      some of one part
    python benchmarks/campaign.py --part tone --bench 17       one bench, with its warnings

An answer is wrong if it is off by over five stated errors, or makes the spurs of another signal 3 dB worse.
"Made worse" counts the second kind, with or without a warning.
"""

import argparse
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from _campaign import parts

import tiadc

COUNTS = {"tone": 560, "blind": 110, "check": 100, "track": 30}
VERDICTS = ("right", "warned", "refused", "silently wrong")


@dataclass(frozen=True)
class Outcome:
    verdict: str
    description: str
    remarks: tuple[str, ...]
    harmful: bool


def run_bench(part, number, seed=0):
    """Run one bench. Its part, number and seed fix everything about it."""
    random, facts = np.random.default_rng([seed, list(COUNTS).index(part), number]), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tiadc.TiadcWarning)
        try:
            faults, remarks = getattr(parts, part)(random, facts)
            verdict = "warned" if remarks else "silently wrong" if faults else "right"
        except tiadc.TiadcError as error:
            faults, remarks, verdict = [], [error], "refused"
    bench = ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in facts.items()
    )
    codes = [getattr(each, "code", "") for each in remarks]
    return Outcome(
        verdict,
        f"{part} {number} ({bench}): {'; '.join(filter(None, faults + codes))}",
        tuple(map(str, remarks)),
        any(isinstance(fault, parts.Harm) for fault in faults),
    )


def print_shares(name, tally, harmed):
    shares = (f"{verdict} {tally[verdict]} ({tally[verdict] / tally.total():.1%})" for verdict in VERDICTS)
    print(f"{name}, {tally.total()} benches: {', '.join(shares)}; made worse {harmed}", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--part", choices=COUNTS, action="append", help="May be repeated. By default, all.")
    parser.add_argument("--count", type=int, help="Benches in each part.")
    parser.add_argument("--bench", type=int, action="append", help="Run only this bench. May be repeated.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--all", action="store_true", help="Also list the benches that warned or were refused."
    )
    chosen, total, harmed = parser.parse_args(), Counter(), Counter()
    for part in chosen.part or COUNTS:
        tally = Counter()
        for number in chosen.bench or range(chosen.count or COUNTS[part]):
            outcome = run_bench(part, number, chosen.seed)
            tally[outcome.verdict] += 1
            harmed[part] += outcome.harmful
            if (
                chosen.bench
                or outcome.verdict == "silently wrong"
                or (chosen.all and outcome.verdict != "right")
            ):
                print(
                    f"  {outcome.verdict}: {outcome.description}",
                    *(outcome.remarks if chosen.bench else ()),
                    sep="\n    ",
                    flush=True,
                )
        print_shares(part, tally, harmed[part])
        total += tally
    print_shares("In all", total, harmed.total())


if __name__ == "__main__":
    main()
