"""Figures against the bench file's limits."""

from typing import Literal

from tiadc.analysis import Analysis
from tiadc.bench._file import LimitsTable
from tiadc.bench._overrides import is_upper_limit
from tiadc.bench._record import Figure, Verdict

_Output = Literal["software", "board"]
_UNITS = {"interleave_spur_dbc": "dBc", "sfdr_dbc": "dBc", "sinad_db": "dB", "snr_db": "dB", "enob": "bits"}


def judge(
    analysis: Analysis | None, limits: LimitsTable, tone: float | None, output: _Output
) -> list[Figure]:
    """Return every figure of `analysis`, each with a verdict if it has a limit."""
    return [judge_figure(name, getattr(analysis, name, None), limits, tone, output) for name in _UNITS]


def judge_figure(
    name: str, value: float | None, limits: LimitsTable, tone: float | None, output: _Output
) -> Figure:
    """Hold one value against the limit of that name. A value that could not be measured fails."""
    limit = getattr(limits, name)
    bound: Literal["max", "min"] = "max" if is_upper_limit(name) else "min"
    verdict: Verdict | None = None
    if limit is not None:
        met = value is not None and (value <= limit if bound == "max" else value >= limit)
        verdict = "pass" if met else "fail"
    return Figure(name, tone, output, value, _UNITS.get(name, "dBc"), bound, limit, verdict)
