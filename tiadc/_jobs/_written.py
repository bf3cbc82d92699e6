"""The result of a job that writes samples to a file."""

from dataclasses import dataclass
from typing import Any

from tiadc._core import Diagnosed, Diagnostic, diagnostics_to_json


@dataclass(frozen=True, kw_only=True)
class Written(Diagnosed):
    """How many samples were written, and the diagnostics of reading and of the job."""

    samples: int
    warnings: tuple[Diagnostic, ...] = ()
    notes: tuple[Diagnostic, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values."""
        return vars(self) | diagnostics_to_json(self.diagnostics)
