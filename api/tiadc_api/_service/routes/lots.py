"""Lots: statistics, one unit's trend, and results for other tools."""

from typing import Annotated

from fastapi import Query, Response

from tiadc._core import Diagnostic, Option
from tiadc.bench import RunSummary, lot_figures
from tiadc.report import as_csv, as_junit
from tiadc_api._schemas import Lot, Page, Statistics, in_fields
from tiadc_api._service import _filters
from tiadc_api._service._routing import Service, returns_file, router

routes = router("lots")
_FORMATS = {"csv": (as_csv, "text/csv", "csv"), "junit": (as_junit, "application/xml", "xml")}


@routes.get("/v1/lots")
def list_lots(service: Service) -> Page[Lot]:
    """List the lots that runs have named, the last used first."""
    lots = service.store.lots()
    return Page[Lot](items=lots, total=len(lots), next_cursor=None)


@routes.get("/v1/statistics")
def get_statistics(service: Service, asked: Annotated[_filters.StatisticsRequest, Query()]) -> Statistics:
    """Return yield, and each figure's distribution and Cpk. Simulated runs stay out unless they are asked for."""
    figures, said = lot_figures(service.store.summaries(asked))
    if not asked.simulated and (
        count := service.store.count("runs", asked.model_copy(update={"simulated": True}))
    ):
        words = f"Simulated runs are left out: {count}. To count them in place of the real ones, give "
        said.append(Diagnostic.note("simulated_left_out", words, Option("simulated", True), "."))
    return Statistics(**dict(figures), simulated=asked.simulated, **in_fields(said))


@routes.get("/v1/trend")
def get_trend(service: Service, asked: Annotated[_filters.TrendRequest, Query()]) -> list[RunSummary]:
    """Return one unit's runs, oldest first, each with the worst value of every figure."""
    return [RunSummary(**each) for each in service.store.summaries(asked)]


@routes.get(
    "/v1/results",
    response_class=Response,
    responses=returns_file("A row, or a test suite, for each run.", "text/csv", "application/xml"),
)
def download_results(service: Service, asked: Annotated[_filters.ResultsRequest, Query()]) -> Response:
    """Return runs as CSV or JUnit XML, oldest first. Simulated ones are marked."""
    write, media_type, suffix = _FORMATS[asked.format]
    headers = {"Content-Disposition": f'attachment; filename="results.{suffix}"'}
    runs = [RunSummary(**each) for each in service.store.summaries(asked)]
    return Response(write(runs), media_type=media_type, headers=headers)
