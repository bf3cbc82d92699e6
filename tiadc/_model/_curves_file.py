"""Distortion curves as the calibration file stores them."""

from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from tiadc._model._curves import Curves, Term

_Bounded = Annotated[float, Field(gt=-1e30, lt=1e30)]
_Degree = Annotated[int, Field(ge=0, le=32)]


class CurvesFile(BaseModel):
    """Distortion curves as they are stored. Each term is an order and a power."""

    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    spans: list[Annotated[list[_Bounded], Field(min_length=2, max_length=2)]]
    terms: list[Annotated[list[_Degree], Field(min_length=2, max_length=2)]] = Field(
        min_length=1, max_length=64
    )
    coefficients: list[list[Annotated[float, Field(ge=-1, le=1)]]]
    slope_taps: list[_Bounded] = Field(max_length=256)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if list(map(len, self.coefficients)) != [len(self.terms)] * len(self.spans):
            raise ValueError("it does not hold a coefficient for each branch and term")
        if any(high - low < 1e-30 for low, high in self.spans):
            raise ValueError("a span is empty")
        if any(power for _, power in self.terms) and not self.slope_taps:
            raise ValueError("terms that rise with frequency need slope_taps")
        return self

    def curves(self) -> Curves:
        """Return the curves that are stored."""
        terms = tuple(Term(*each) for each in self.terms)
        return Curves(np.array(self.spans), terms, np.array(self.coefficients), np.array(self.slope_taps))
