"""`tiadc bench check`, `capture`, `run` and `off`."""

import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tiadc
from tiadc._core import diagnostics_to_json, format_quantity, parse_frequency, write_atomically
from tiadc_api._cli.files import (
    ReportOutput,
    SamplesOutput,
    files_of_bench,
    require_folder_of,
    require_new_paths,
)
from tiadc_api._cli.flags import as_key
from tiadc_api._cli.output import (
    EXIT_BENCH_FAILED,
    EXIT_LIMITS_MISSED,
    JsonFlag,
    VerboseFlag,
    headline,
    progress_bar,
    publish,
    say,
    warn,
)
from tiadc_api._cli.records import STAGES, show_misses, show_record, verdict_line
from tiadc_api._cli.tables import show_analyses

if TYPE_CHECKING:
    from tiadc.bench import BenchFile, Labels, RunRecord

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
    require_new_paths([output], files_of_bench(file, bench))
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
    lot: Annotated[str | None, typer.Option(metavar="TEXT", help="The production lot.")] = None,
    operator: Annotated[str | None, typer.Option(metavar="TEXT", help="Who runs it.")] = None,
    condition: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Such as temperature_c=85. Repeatable.")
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
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as CSV.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as JUnit XML.")] = None,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Trim, calibrate, and judge on fresh tones."""
    from tiadc_api import _benches

    bench = _benches.load(file)
    if serial is not None:
        bench = _benches.apply(bench, _benches.Overrides.model_construct(serial=serial))
    labels = _benches.Labels(lot=lot, operator=operator, conditions=dict(map(_condition, condition or ())))
    folder = output or _new_folder(bench)
    require_new_paths(
        [report, csv, junit, folder / "run.json", folder / "calibration.json"], files_of_bench(file, bench)
    )
    for path in (report, csv, junit):
        if path and path.parent != folder:
            require_folder_of(path)
    record = run_with_progress(bench, folder, labels, lambda ended: _write_results(ended, folder, csv, junit))
    if not as_json:
        show_run(record, verbose=verbose)
        say(f"The captures, calibration.json and run.json are in {folder}.")
    conclude(record, report, {"folder": str(folder)} if as_json else None)


def off(file: BenchArgument, *, as_json: JsonFlag = False) -> None:
    """Turn the RF output off, and put back the trims that a killed run left. Keep that run's unit connected."""
    from tiadc_api import _benches

    bench = _benches.load(file)
    with stop_signals_as_ctrl_c():
        rf_alarms, done = _benches.make_safe(bench)
    alarms = [*rf_alarms, *done.unsafe]
    restored = done.subject is not None and not done.unsafe
    warn(alarms, as_key)
    facts = {"bench": bench.name, "rf_off": not rf_alarms if bench.source else None, "restored": restored}
    publish(facts | {"unsafe": alarms, "unsafe_codes": [each.code for each in alarms]}, as_json, as_key)
    if not as_json:
        rf = "The RF output MAY STILL BE ON." if rf_alarms else "The RF output is off."
        board = (
            f"The board is as it was before {done.subject}." if restored else "No run was left unfinished."
        )
        board = "The board is NOT as it was found." if done.unsafe else board
        headline(f"{rf} {board}" if bench.source else board, good=not alarms)
    raise typer.Exit(EXIT_BENCH_FAILED if alarms else 0)


def _condition(text: str) -> tuple[str, str | float]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        cure = " must be NAME=VALUE, such as temperature_c=85."
        raise tiadc.TiadcError(f"--condition {text!r:.60}", cure, code="invalid_option")
    # A leading zero marks a name, such as fixture 007, and not a number.
    if re.fullmatch(r"[+-]?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", value):
        return name, float(value) if "." in value else int(value)
    return name, value


def _write_results(record: "RunRecord", folder: Path, csv: Path | None, junit: Path | None) -> None:
    from tiadc.bench import summarise
    from tiadc.report import as_csv, as_junit

    summary = summarise(record.to_dict() | {"id": folder.absolute().name, "created": record.started})
    for path, write in ((csv, as_csv), (junit, as_junit)):
        if path:
            write_atomically(path, write([summary]))


def run_with_progress(
    bench: "BenchFile",
    folder: Path | None,
    labels: "Labels | None" = None,
    on_end: Callable[["RunRecord"], None] = lambda _: None,
) -> "RunRecord":
    """Run a bench from a terminal. However it ends, show the warnings and give `on_end` the record."""
    from tiadc_api import _benches

    try:
        with _bar(bench) as progress, stop_signals_as_ctrl_c():
            record = _benches.run(
                bench, progress=progress, folder=folder, operator=_operator(), labels=labels
            )
    except _benches.RunError as error:
        warn(error.record.diagnostics, as_key)
        try:
            on_end(error.record)
        except tiadc.TiadcError as unwritten:  # It must not hide the run's alarms.
            warn([unwritten.diagnostic])
        kept = f"\nThe record and {len(error.record.captures)} capture(s) are in {folder}." if folder else ""
        raise tiadc.BenchError(error.diagnostic.spelled(as_key), kept, code=error.code) from error
    warn(record.diagnostics, as_key)
    on_end(record)
    return record


def show_run(record: "RunRecord", *, verbose: bool = False) -> None:
    """Print the verdict, the calibration, and each verification tone."""
    show_record(record.to_dict(), verbose=verbose)
    if verbose and (worst := record.worst):
        show_analyses({name: getattr(worst, name) for name in STAGES}, ", the worst verification tone")


def conclude(record: "RunRecord", report: Path | None, extra_json: dict[str, object] | None) -> None:
    """Write the report, give the verdict, and exit with 1 if the converter missed its limits."""
    if report and record.calibration:
        from tiadc.report import write_report

        write_report(report, record.calibration, record=record)
    content = record.to_dict()
    if extra_json is not None:
        publish(content | extra_json | {"report": report and str(report)}, True, as_key)
    else:
        if report:
            say(f"The report is in {report}.")
        show_misses(content)
        say(verdict_line(content))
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
