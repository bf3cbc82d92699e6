"""Figures against the bench file's limits."""

from typing import TYPE_CHECKING, Literal

from tiadc.bench._file import LimitsTable
from tiadc.bench._record import Figure, Verdict

if TYPE_CHECKING:
    from tiadc import Analysis

_UNITS = {"interleave_spur_dbc": "dBc", "sfdr_dbc": "dBc", "sinad_db": "dB", "snr_db": "dB", "enob": "bits"}


def judge(
    analysis: "Analysis | None", limits: LimitsTable, tone: float | None, output: Literal["software", "board"]
) -> list[Figure]:
    """Return every figure of `analysis`, each with a verdict if it has a limit."""
    figures = []
    for name, unit in _UNITS.items():
        value, limit = getattr(analysis, name, None), getattr(limits, name)
        bound: Literal["max", "min"] = "max" if name == "interleave_spur_dbc" else "min"
        verdict: Verdict | None = None
        if limit is not None:
            met = value is not None and (value <= limit if bound == "max" else value >= limit)
            verdict = "pass" if met else "fail"
        figures.append(Figure(name, tone, output, value, unit, bound, limit, verdict))
    return figures
