"""Looking after the service: metrics, backups and pruning."""

import shutil
import time

from fastapi import Response
from fastapi.responses import StreamingResponse
from prometheus_client import generate_latest
from pydantic import Field

from tiadc.bench import Verdict
from tiadc_api._schemas import Pruned
from tiadc_api._service._backup import backup
from tiadc_api._service._filters import Filters, Start
from tiadc_api._service._log import log
from tiadc_api._service._problems import documented
from tiadc_api._service._requests import Strict, example
from tiadc_api._service._routing import Service, returns_file, router

routes = router("service")


class PruneRequest(Strict):
    """Which captures to delete. Those of a run under way always stay."""

    model_config = example({"before": "2020-01-31", "verdict": "pass", "dry_run": True})

    before: Start = Field(
        description="Only older captures. A date or a time in ISO 8601; UTC unless it says."
    )
    verdict: Verdict | None = Field(default=None, description="Only those of runs with this verdict.")
    uploads: bool = Field(default=False, description="Also the captures that belong to no run.")
    dry_run: bool = Field(default=False, description="Count them, and delete nothing.")


@routes.get("/metrics", response_class=Response, responses=returns_file("For Prometheus.", "text/plain"))
def get_metrics(service: Service) -> Response:
    """Return counts of requests and runs, and the state of the benches, the disk and the memory budget."""
    metrics, memory = service.metrics, service.memory
    for bench in map(service.instruments.describe, service.instruments.names):
        metrics.busy.labels(bench.name).set(bench.busy)
        metrics.alarm.labels(bench.name).set(bool(bench.alarm))
    for kind in ("captures", "calibrations", "runs"):
        metrics.stored.labels(kind).set(service.store.count(kind, Filters()))
    metrics.disk_free.set(shutil.disk_usage(service.store.folder).free)
    metrics.memory_budget.set(memory.budget)
    metrics.memory_reserved.set(memory.reserved)
    metrics.waiting.set(len(memory.waiting))
    return Response(generate_latest(metrics.registry), media_type="text/plain; version=0.0.4")


@routes.get(
    "/v1/backup",
    response_class=StreamingResponse,
    responses=returns_file("Unpack it, and it is a data folder.", "application/zip") | documented(507),
)
def download_backup(service: Service, captures: bool = True) -> StreamingResponse:
    """Return the data folder as it is now, as a zip. With `captures=false`, it holds all but the captures."""
    pieces = backup(service.store, captures=captures)
    next(pieces)  # A snapshot that fails is then an error, and not a short file.
    name = time.strftime("tiadc-%Y%m%d-%H%M%S.zip", time.gmtime())
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(pieces, media_type="application/zip", headers=headers)


@routes.post("/v1/captures/prune")
def prune_captures(service: Service, body: PruneRequest) -> Pruned:
    """Delete old captures. Runs, records, calibrations, reports and statistics stay as they are."""
    count, size = service.store.prune(**body.model_dump())
    if not body.dry_run:
        log.info("Pruned %d captures from before %s, %d bytes.", count, body.before, size)
    return Pruned(captures=count, bytes=size, dry_run=body.dry_run)
