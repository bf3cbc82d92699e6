"""Storing, inspecting, fetching and analyzing captures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import File, Query, Request, Response
from starlette.concurrency import run_in_threadpool

import tiadc
from tiadc._core import Capture, TiadcError, parse_frequency
from tiadc._jobs import describe
from tiadc.analysis import Analysis
from tiadc_api._service import _limits, _requests, _transfer
from tiadc_api._service._problems import documented
from tiadc_api._service._resources import Inspection, Page, StoredCapture, plain
from tiadc_api._service._routing import IdempotencyKey, Service, State, numerical, returns_file, router
from tiadc_simulator import _captures

routes = router("captures")
CREATES: dict[str, Any] = {"status_code": 201, "responses": documented(413, 507)}
_BYTES = {"content": {_transfer.BINARY: {"schema": {"type": "string", "format": "binary"}}}, "required": True}
_PLOT_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


def located(response: Response, capture: StoredCapture) -> StoredCapture:
    """Say where a new capture is, and that it did not come alone."""
    response.headers["Location"] = f"/v1/captures/{capture.id}"
    if (count := len(capture.capture_ids)) == 1:
        return capture
    note = f"The upload held {count} captures, and this is the first. capture_ids lists them all."
    return capture.model_copy(update={"warnings": [*capture.warnings, note]})


def _store_files(
    service: State,
    paths: Sequence[Path],
    form: _requests.CaptureUpload | _requests.BinaryUpload,
    key: str | None,
) -> StoredCapture:
    settings = form.model_dump(exclude={"file"})
    with service.store.attempt(key, "capture", settings, key and _transfer.digests(paths)) as attempt:
        if attempt.earlier:
            return service.store.capture(attempt.earlier)
        return service.store.add_captures(
            _transfer.read(paths, form.read_options()), attempt, serial=form.serial
        )


@routes.post("/v1/captures", **CREATES)
@numerical
def upload_capture(
    service: Service,
    response: Response,
    form: Annotated[_requests.CaptureUpload, File()],
    key: IdempotencyKey = None,
) -> StoredCapture:
    """Store a capture file in any format that tiadc reads. Each segment becomes a capture."""
    with service.store.scratch() as folder:
        return located(response, _store_files(service, _transfer.save(form.file, folder), form, key))


@routes.post("/v1/captures/binary", **CREATES, openapi_extra={"requestBody": _BYTES})
async def upload_binary_capture(
    service: Service,
    request: Request,
    response: Response,
    options: Annotated[_requests.BinaryUpload, Query()],
    key: IdempotencyKey = None,
) -> StoredCapture:
    """Store the body as a capture: raw samples of the given `dtype`, or the content of any capture file."""
    with service.store.scratch() as folder:
        path = Path(folder, _transfer.safe_name(options.name))
        with path.open("xb") as file:
            async for chunk in request.stream():
                await run_in_threadpool(file.write, chunk)
        return located(response, await numerical(_store_files)(service, [path], options, key))


@routes.post("/v1/captures/json", **CREATES)
@numerical
def upload_json_capture(
    service: Service, response: Response, body: _requests.JsonCapture, key: IdempotencyKey = None
) -> StoredCapture:
    """Store a short array of samples."""
    if body.full_scale and not -1e30 < body.full_scale[0] < body.full_scale[1] < 1e30:
        raise TiadcError("full_scale does not rise. Give the converter's lowest value, then its highest.")
    capture = Capture(
        np.array(body.samples),
        None if body.sample_rate is None else parse_frequency(body.sample_rate),
        unit=body.unit or "",
        tone=None if body.tone is None else parse_frequency(body.tone),
        **body.model_dump(include={"name", "full_scale", "branches", "first_branch"}),
    )
    with service.store.attempt(key, "json", body.model_dump()) as attempt:
        if attempt.earlier:
            return located(response, service.store.capture(attempt.earlier))
        return located(response, service.store.add_captures([capture], attempt, serial=body.serial))


@routes.post("/v1/captures/simulate", **CREATES)
@numerical
def simulate_capture(
    service: Service, response: Response, body: _requests.SimulatedCapture, key: IdempotencyKey = None
) -> StoredCapture:
    """Store a capture from the converter model, with its true mismatches."""
    if body.band:
        # Noise is evaluated over its whole period for each branch.
        _limits.require_at_most(
            body.samples * body.branches, 4 * _limits.SIMULATED_SAMPLES, "samples times branches"
        )
    with service.store.attempt(key, "simulate", body.model_dump()) as attempt:
        if attempt.earlier:
            return located(response, service.store.capture(attempt.earlier))
        capture, truth = _captures.simulate_capture(**body.model_dump(exclude={"serial"}))
        return located(
            response, service.store.add_captures([capture], attempt, serial=body.serial, truth=truth)
        )


@routes.post("/v1/inspect", responses=documented(413))
@numerical
def inspect_file(service: Service, form: Annotated[_requests.Files, File()]) -> Inspection:
    """Say what a capture file holds, without storing it."""
    with service.store.scratch() as folder:
        first, *others = _transfer.without_companions(_transfer.save(form.file, folder))
        if others:
            raise TiadcError("Several captures were sent. Inspect one at a time.")
        return Inspection(**plain(describe(first, form.read_options())))


@routes.get("/v1/captures", response_model=Page[StoredCapture])
def list_captures(service: Service, paging: Annotated[_requests.CapturePaging, Query()]) -> Any:
    """List captures, newest first."""
    return service.store.page("captures", **paging.model_dump()).model_dump()


@routes.get("/v1/captures/{capture_id}", responses=documented(404))
def get_capture(service: Service, capture_id: str) -> StoredCapture:
    """Say what is known about a capture."""
    return service.store.capture(capture_id)


@routes.delete("/v1/captures/{capture_id}", status_code=204, responses=documented(404))
def delete_capture(service: Service, capture_id: str) -> None:
    """Delete a capture. Calibrations that were fitted to it keep their figures and reports."""
    service.store.delete("captures", capture_id)


@routes.get(
    "/v1/captures/{capture_id}/samples", response_class=Response, responses=returns_file("The samples.")
)
@numerical
def download_samples(service: Service, capture_id: str, format: _requests.SampleFormat = "npy") -> Response:
    """Download a capture. Only SigMF keeps all that is known about it."""
    capture = service.store.load(service.store.capture(capture_id))
    return _transfer.download(
        service.store, f"{capture_id}.{format}", lambda path: tiadc.write(path, capture)
    )


def _analyze(service: State, capture_id: str, asked: _requests.AnalysisRequest) -> tuple[Capture, Analysis]:
    stored = service.store.capture(capture_id)
    _limits.require_at_most(stored.samples, _limits.FITTED_SAMPLES, "samples")
    capture = _transfer.at_rate(service.store.load(stored), asked.sample_rate)
    calibration = service.store.load_calibration(asked.calibration_id) if asked.calibration_id else None
    arguments = asked.model_dump(include={"branches", "tone", "full_scale", "corrected"})
    analysis = tiadc.analyze(capture, calibration=calibration, **arguments)
    return capture, replace(analysis, warnings=(*capture.warnings, *analysis.warnings))


@routes.post("/v1/captures/{capture_id}/analyze", responses=documented(404))
@numerical
def analyze_capture(
    service: Service, capture_id: str, body: _requests.AnalysisRequest | None = None
) -> Analysis:
    """Measure SFDR, SINAD, SNR, THD, ENOB and spurs of a tone."""
    return _analyze(service, capture_id, body or _requests.AnalysisRequest())[1]


@routes.get(
    "/v1/captures/{capture_id}/spectrum",
    response_class=Response,
    responses=returns_file("The plot.", *_PLOT_TYPES.values()),
)
@numerical
def plot_spectrum(
    service: Service, capture_id: str, asked: Annotated[_requests.PlotRequest, Query()]
) -> Response:
    """Plot a tone's spectrum, with its spurs labelled."""
    from tiadc.report import one_spectrum, render

    drawing = one_spectrum(*_analyze(service, capture_id, asked))
    return Response(render(drawing, asked.format), media_type=_PLOT_TYPES[asked.format])
