"""Choosing rates, patterns, delays and tones beforehand. The library bounds the work of each."""

from typing import Annotated

from pydantic import Field

from tiadc.analysis import planning
from tiadc_api._service._requests import Bands, Branches, Frequency, Strict, example
from tiadc_api._service._routing import numerical, router

routes = router("planning")
_Count = Annotated[int, Field(ge=1, le=10, description="How many to list.")]
_SignedBand = Annotated[list[float], Field(min_length=2, max_length=2)] | Annotated[str, Field(max_length=80)]


class PatternRequest(Strict):
    """The arguments of `plan_pattern`."""

    model_config = example({"band": [[0, 0.1], [0.3, 0.35]], "period": 10})

    band: _SignedBand | Annotated[list[_SignedBand], Field(min_length=1, max_length=16)] = Field(
        description="Where the signal lies: `[low, high]` or `LO:HI`, or a list of such."
    )
    period: int | None = Field(default=None, ge=1, le=128, description="The frame's length.")
    branches: Branches | None = Field(
        default=None, description="Samples kept in each frame. By default, the fewest."
    )
    sample_rate: Frequency | None = Field(default=None, description="Of the whole grid.")
    real: bool = Field(
        default=True, description="False for I/Q, whose bands may be negative and have no mirror."
    )
    count: _Count = 5


class DelaysRequest(Strict):
    """The arguments of `plan_delays`."""

    model_config = example({"band": [1.31, 1.69], "branches": 2})

    band: Bands
    branches: Branches = 2
    sample_rate: Frequency | None = Field(default=None, description="Of all branches together.")
    count: _Count = 5


class ConverterRequest(Strict):
    """The arguments of `plan_converter`."""

    model_config = example({"branches": 4, "sample_rate": "5GHz", "sfdr_dbc": 80})

    branches: Branches
    sample_rate: Frequency | None = None
    samples: int = Field(default=65536, description="The length of each capture.")
    band: Bands | None = None
    tones: int = Field(default=5, ge=1, le=64, description="How many to spread over the band.")
    sfdr_dbc: float | None = Field(
        default=None, description="A target, to learn the mismatch that it allows."
    )


@routes.post("/v1/plan/pattern")
@numerical
def plan_pattern(body: PatternRequest) -> planning.SamplingPlan:
    """Sample some bands below their Nyquist rate: which samples of each frame to keep."""
    return planning.plan_pattern(**body.model_dump())


@routes.post("/v1/plan/delays")
@numerical
def plan_delays(body: DelaysRequest) -> planning.SamplingPlan:
    """Sample bands in any Nyquist zones: when each branch should sample."""
    return planning.plan_delays(**body.model_dump())


@routes.post("/v1/plan/converter")
@numerical
def plan_converter(body: ConverterRequest) -> planning.ConverterPlan:
    """Good calibration tones, and the mismatch that a target SFDR allows."""
    return planning.plan_converter(**body.model_dump())
