"""`tiadc bench check`, `capture` and `run`."""

import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tiadc
from tiadc._core import diagnostics_to_json, format_quantity, parse_frequency
from tiadc_api._cli.files import ReportOutput, SamplesOutput, require_folder_of, require_new_paths
from tiadc_api._cli.flags import as_key
from tiadc_api._cli.output import (
    EXIT_BENCH_FAILED,
    EXIT_LIMITS_MISSED,
    JsonFlag,
    print_table,
    progress_bar,
    publish,
    say,
    warn,
)
from tiadc_api._cli.tables import show_analyses, show_calibration

if TYPE_CHECKING:
    from tiadc.bench import BenchFile, RunRecord

BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")]


def check(file: BenchArgument, *, as_json: JsonFlag = False) -> None:
    """Validate a bench file, and ask each instrument who it is. Nothing is switched."""
    from tiadc_api import _benches

    bench = _benches.load(file)
    found = _benches.check(bench)
    publish(found.to_dict(), as_json, as_key)
    if not as_json:
        for each in found.instruments:
            answer = f"FAILED. {each.problem}" if each.problem else f"{each.identity} [{each.driver}]"
            say(f"{each.role}: {answer}")
        if found.commands:
            say("This bench file runs these programs. None was run by this check.")
        for key, arguments in found.commands.items():
            say(f"  {key}: {arguments}")
        if found.ok:
            say(f"Bench {bench.name} is ready. Next: tiadc bench run {file}")
    raise typer.Exit(0 if found.ok else EXIT_BENCH_FAILED)


def capture(
    file: BenchArgument,
    *,
    output: SamplesOutput = Path("capture.sigmf-meta"),
    tone: Annotated[
        str | None,
        typer.Option(metavar="F", help="Set and level the generator first. [default: leave it as it is]"),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", min=16, help="How many. [default: all that the digitizer holds]"),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Take one capture, and save it."""
    from tiadc.formats import EXTENSIONS
    from tiadc_api import _benches

    bench = _benches.load(file)
    if output.suffix.lower() not in EXTENSIONS:
        raise tiadc.TiadcError(
            f"Cannot tell a format from {output.name}. End it in {', '.join(EXTENSIONS)}.",
            code="format_unsupported",
        )
    require_folder_of(output)
    frequency = None if tone is None else parse_frequency(tone, bench.device.sample_rate)
    with _bar(bench) as progress, stop_signals_as_ctrl_c():
        taken = _benches.capture(
            bench,
            tone=frequency,
            samples=samples,
            progress=progress,
            on_capture=lambda taken: tiadc.write(output, taken),
            operator=_operator(),
        )
    facts = {"file": str(output), "samples": len(taken), "sample_rate": taken.sample_rate, "tone": taken.tone}
    publish({**facts, **taken.metadata, **diagnostics_to_json(taken.diagnostics)}, as_json, as_key)
    if not as_json:
        say(f"Saved {len(taken)} samples at {format_quantity(bench.device.sample_rate, 'S/s')} in {output}.")


def run(
    file: BenchArgument,
    *,
    serial: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The device's serial number. [default: the bench file's]"),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="For the captures, calibration.json and run.json. [default: runs/SERIAL-TIME]",
        ),
    ] = None,
    report: ReportOutput = None,
    as_json: JsonFlag = False,
) -> None:
    """Trim, calibrate, and judge on fresh tones."""
    from tiadc_api import _benches

    bench = _benches.load(file)
    if serial is not None:
        bench = _benches.apply(bench, _benches.Overrides.model_construct(serial=serial))
    require_new_paths([report], [file])
    folder = output or _new_folder(bench)
    if report and report.parent != folder:
        require_folder_of(report)
    record = run_with_progress(bench, folder)
    if not as_json:
        show_run(record)
        say(f"The captures, calibration.json and run.json are in {folder}.")
    conclude(record, report, {"folder": str(folder)} if as_json else None)


def run_with_progress(bench: "BenchFile", folder: Path | None) -> "RunRecord":
    """Run a bench from a terminal, and show the warnings however it ends."""
    from tiadc_api import _benches

    try:
        with _bar(bench) as progress, stop_signals_as_ctrl_c():
            record = _benches.run(bench, progress=progress, folder=folder, operator=_operator())
    except _benches.RunError as error:
        warn(error.record.diagnostics, as_key)
        kept = f"\nThe record and {len(error.record.captures)} capture(s) are in {folder}." if folder else ""
        raise tiadc.BenchError(error.diagnostic.spelled(as_key), kept, code=error.code) from error
    warn(record.diagnostics, as_key)
    return record


def show_run(record: "RunRecord") -> None:
    """Print the trims, the calibration, and each verification tone."""
    if record.trims:
        _show_trims(record)
    if record.calibration:
        show_calibration(record.calibration)
    if worst := record.worst:
        stages = {name: getattr(worst, name) for name in ("before", "trimmed", "after", "board")}
        show_analyses(stages, ", the worst verification tone")
        shown = [name for name, analysis in stages.items() if analysis]
        rows = [
            [format_quantity(each.after.tone_frequency, "Hz")]
            + [f"{getattr(each, name).interleave_spur_dbc:.1f}" for name in shown]
            for each in record.verifications
        ]
        title = "Worst interleave spur on tones that were not fitted, in dBc"
        print_table(title, ["Tone", *map(str.capitalize, shown)], rows)
    if record.drift:
        _show_drift(record.drift)


def conclude(record: "RunRecord", report: Path | None, extra_json: dict[str, object] | None) -> None:
    """Write the report, give the verdict, and exit with 1 if the converter missed its limits."""
    if report and record.calibration:
        from tiadc.report import write_report

        write_report(report, record.calibration, record=record)
    if extra_json is not None:
        publish(record.to_dict() | extra_json | {"report": report and str(report)}, True, as_key)
    else:
        if report:
            say(f"The report is in {report}.")
        _show_verdict(record)
    if record.verdict == "fail":
        raise typer.Exit(EXIT_LIMITS_MISSED)


@contextmanager
def stop_signals_as_ctrl_c() -> Iterator[None]:
    """Treat a closed terminal or a stop signal as Ctrl-C, so that the bench is still made safe."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    taken = [number for number in numbers if on_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _show_trims(record: "RunRecord") -> None:
    def step(kind: str, size: float | None) -> str:
        if size is None:
            return ""
        return {"offset": f"{size:.3g} code", "gain": f"{100 * size:.3g} %"}.get(kind) or format_quantity(
            size, "s", 3
        )

    rows = [
        [
            trim["kind"],
            *(str(trim[key]) for key in ("branch", "start", "final")),
            *(step(trim["kind"], trim[key]) for key in ("nominal_step", "measured_step")),
            "out of range" if trim["out_of_range"] else "",
        ]
        for trim in record.trims
    ]
    headings = ["Trim", "Branch", "Start", "Final", "Nominal step", "Measured step", ""]
    print_table(f"Trims, after {len(record.iterations) - 1} iteration(s)", headings, rows)


def _show_drift(drift: dict[str, Any]) -> None:
    def moved(check: dict[str, Any]) -> str:
        listed = "; ".join(f"{each['branch']} ({', '.join(each['quantities'])})" for each in check["moved"])
        return listed or ("none" if check["still_good"] else "not known")

    rows = [
        [
            format_quantity(check["tone"], "Hz") if check["tone"] else "",
            moved(check),
            "" if check["stored_spur_dbc"] is None else f"{check['stored_spur_dbc']:.1f}",
        ]
        for check in drift["checks"]
    ]
    finding = {True: "still holds", False: "no longer holds within its errors", None: "could not be checked"}
    trims = ", with its own trims," if drift["with_its_trims"] else ""
    title = f"The stored calibration {drift['calibration']}{trims} {finding[drift['still_good']]}"
    print_table(title, ["Tone", "Branches that moved", "Worst spur that it leaves, dBc"], rows, left=2)


def _show_verdict(record: "RunRecord") -> None:
    judged = [figure for figure in record.figures if figure.verdict]
    missed = [figure for figure in judged if figure.verdict == "fail"]
    for figure in missed:
        place = f" at {format_quantity(figure.tone, 'Hz')}" if figure.tone else ""
        place += " on the board's output" if figure.output == "board" else ""
        value = "could not be measured" if figure.value is None else f"is {figure.value:.2f} {figure.unit}"
        say(f"{figure.name}{place} {value}; the limit is {figure.limit:g}.")
    device = record.bench.device.serial or "the converter"
    if record.verdict is None:
        say("No verdict: the bench file sets no limits.")
    else:
        say(f"{record.verdict.upper()}: {device} met {len(judged) - len(missed)} of {len(judged)} limits.")


def _new_folder(bench: "BenchFile") -> Path:
    name = re.sub(r"[^\w-]+", "_", bench.device.serial or bench.name)[:60]
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    taken = len(list(Path("runs").glob(f"{stem}*")))
    return Path("runs", f"{stem}-{taken + 1}" if taken else stem)


@contextmanager
def _bar(bench: "BenchFile") -> Iterator[Callable[[float, str], None] | None]:
    # A bar would draw over the operator's instructions.
    with nullcontext() if bench.source and bench.source.driver == "manual" else progress_bar() as progress:
        yield progress


def _operator() -> Callable[[str, bool], None] | None:
    def instruct(instruction: str, wait: bool) -> None:
        typer.secho(instruction + (" Then press Enter." if wait else ""), err=True, bold=True)
        if wait and not sys.stdin.readline():
            raise KeyboardInterrupt

    return instruct if sys.stdin and sys.stdin.isatty() else None
