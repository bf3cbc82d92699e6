"""The closed loop: level, trim, calibrate, verify, judge."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace

from tiadc._calibration import Calibration, analyze
from tiadc._core import (
    BenchError,
    Capture,
    Diagnostic,
    Option,
    PathLike,
    Progress,
    TiadcError,
    as_diagnostics,
    format_quantity,
)
from tiadc._jobs import Fitted, calibrate_captures
from tiadc._options import CalibrateAndVerifyOptions, options_of
from tiadc.bench._archive import Archive
from tiadc.bench._cross_checks import explain_misses, with_every_spur
from tiadc.bench._drift import StoredCalibration
from tiadc.bench._file import BenchFile
from tiadc.bench._judging import judge
from tiadc.bench._keys import in_bench_terms
from tiadc.bench._protocols import Instruments, Loadable, Trimmable
from tiadc.bench._record import RunError, RunRecord, Verification, now
from tiadc.bench._safety import fault, insist, turn_off, uninterrupted, with_alarms
from tiadc.bench._stimulus import Stimulus
from tiadc.bench._tables import BenchFileError
from tiadc.bench._tones import TonePlan, plan_tones
from tiadc.bench._trimming import Trimmer
from tiadc.fpga import fixed_point

# Room for the probes of the gain and offset trims.
_TRIM_BACKOFF_DB = 2.0
# Two fits of the same captures differ by a few dB. This much more shows that the stated start was wrong.
_FIRST_BRANCH_GAIN_DB = 15.0
_PURPOSES = {
    "before": "measuring before trimming",
    "drift": "measuring with the stored calibration's trims",
    "sweep": "capturing",
    "verify": "verifying",
    "board": "verifying the board's output",
}


class _CancelledError(Exception):
    """The caller's cancel event was set."""


def prepare(bench: BenchFile) -> TonePlan | None:
    """Plan the tones, or return None for a blind run on whatever signal is present."""
    if bench.source:
        return plan_tones(bench)
    if not bench.calibration.blind or (bench.board and bench.board.trims and bench.calibration.trim):
        raise BenchFileError(
            "The bench file has no [source]. Add one, or calibrate on the signal that is present: set "
            "calibration.blind = true, and calibration.trim = false if there are trims."
        )
    return None


def run(
    bench: BenchFile,
    instruments: Instruments | AbstractContextManager[Instruments],
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    folder: PathLike | None = None,
    on_capture: Callable[[Capture], None] | None = None,
) -> RunRecord:
    """Calibrate the bench's converter, and judge it on tones that were not fitted.

    However the run ends, the RF output is turned off. Unless it completes, the trims and the board's
    corrector are put back as they were, and RunError is raised with the record so far.

    Args:
        instruments: Connected instruments, or a context manager that connects them.
        progress: Told the fraction done and the step under way.
        cancel: Stops the run between captures once it is set.
        folder: Gets each capture as it is taken, then calibration.json and run.json.
        on_capture: Gets each capture as it is taken.
    """
    plan = prepare(bench)
    stored = StoredCalibration(bench) if bench.drift else None
    record = RunRecord(bench)
    archive = Archive(record, folder, on_capture)
    loop = _Loop(bench, plan, record, archive, progress or (lambda *_: None), cancel or threading.Event())
    cause: BaseException | None = None
    with ExitStack() as stack:
        try:
            loop.announce("connecting")
            connection = nullcontext(instruments) if isinstance(instruments, Instruments) else instruments
            loop.execute(stack.enter_context(connection), stored)
            record.state = "completed"
        except (KeyboardInterrupt, _CancelledError) as error:
            record.state = "cancelled"
            record.error = _stopped(f"The run was stopped while {loop.step}.", error).diagnostic
        except TiadcError as error:
            loop.fail(error.diagnostic.prefixed(f"The run failed while {loop.step}. "))
            cause = error
        except BaseException as error:
            loop.fail(fault(f"The run failed while {loop.step}: {error!r}", code="internal_error"))
            raise
        finally:
            with uninterrupted():
                loop.finish()
    if record.state != "completed":
        raise RunError(record) from cause
    return record


def capture_once(
    bench: BenchFile,
    instruments: Instruments,
    *,
    tone: float | None,
    samples: int | None,
    progress: Progress | None,
    on_capture: Callable[[Capture], None] | None,
) -> Capture:
    """Take one capture. With a `tone`, set and level the source first, and turn it off after.

    `on_capture` gets the capture even if the source then cannot be turned off.
    """
    remarks: list[Diagnostic] = []
    stimulus = Stimulus(bench, instruments, samples, lambda: None, remarks.append)
    stimulus.progress = progress
    source = None if tone is None else instruments.source
    try:
        capture = stimulus.as_it_is() if tone is None else stimulus.tone(tone)
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt) and _stopped("The capture was stopped.", error)
        if alarms := turn_off(source):
            raise with_alarms(stopped or error, alarms) from error
        if stopped:
            raise stopped from error
        raise
    alarms = turn_off(source)
    capture = replace(capture, warnings=as_diagnostics((*capture.warnings, *instruments.notes, *remarks)))
    try:
        if on_capture:
            on_capture(capture)
    finally:
        if alarms:
            raise BenchError(alarms[0], code=alarms[0].code)
    return capture


def _stopped(message: str, interruption: BaseException) -> BenchError:
    """Add what a driver noted on a Ctrl-C: its instrument, and the command under way."""
    return BenchError(" ".join([message, *getattr(interruption, "__notes__", ())]), code="run_cancelled")


class _Loop:
    def __init__(
        self,
        bench: BenchFile,
        plan: TonePlan | None,
        record: RunRecord,
        archive: Archive,
        progress: Progress,
        cancel: threading.Event,
    ) -> None:
        self._bench, self._plan, self._record, self._archive = bench, plan, record, archive
        self._progress, self._cancel = progress, cancel
        self._instruments: Instruments | None = None
        self._undo: list[tuple[Callable[[], None], str]] = []
        self._expected = 1
        self.step = "starting"

    def announce(self, step: str) -> None:
        """Name the step that begins, and stop here if the run is cancelled."""
        self.step = step
        self._progress(min(len(self._record.captures) / self._expected, 0.99), step)
        self._checkpoint()

    def fail(self, error: Diagnostic) -> None:
        """Record why the run gives no result."""
        self._record.state, self._record.error = "failed", in_bench_terms(error)

    def _checkpoint(self) -> None:
        if self._cancel.is_set():
            raise _CancelledError

    def execute(self, instruments: Instruments, stored: StoredCalibration | None) -> None:
        """Go through every step."""
        bench, plan, record = self._bench, self._plan, self._record
        self._instruments = instruments
        self._stimulus = Stimulus(bench, instruments, bench.samples, self._checkpoint, record.add)
        record.instruments["digitizer"] = instruments.digitizer.identity
        if instruments.source:
            record.instruments["source"] = instruments.source.identity
        swept: list[float | None] = [*plan.calibration] if plan else [None]
        fresh: list[float | None] = [*plan.verification] if plan else [None]
        trims = instruments.trims if bench.calibration.trim else None
        self._expected = len(swept) * bench.calibration.repeats + len(fresh) + 1
        self._expected += len(fresh) + (bench.branches or 0) + 3 if trims else 0
        self._expected += len(fresh) if instruments.corrector else 0

        if instruments.corrector:
            self._bypass(instruments.corrector)
        untrimmed = self._trim(trims, plan, stored) if trims and plan else {}
        sweep = [self._take("sweep", tone) for tone in swept for _ in range(bench.calibration.repeats)]
        fitted = self._calibrate(sweep)
        captures = []
        for tone in fresh:
            captures.append(self._take("verify", tone))
            self._verify(fitted, captures[-1], untrimmed.get(tone))
        verdicts = {figure.verdict for figure in record.figures}
        if not trims and ("fail" in verdicts or "pass" not in verdicts):
            self._check_first_branch(fitted)
        if stored and not record.drift:
            self.announce("comparing with the stored calibration")
            stored.compare(captures, record, its_trims=False if instruments.trims else None)
        if instruments.corrector:
            self._load(instruments.corrector, fitted.calibration)
        record.add(*explain_misses(record))
        if not any(figure.verdict for figure in record.figures):
            record.add(Diagnostic.warning("no_limits", "With no [limits], the run gives no verdict."))
        self.announce("finishing")

    def finish(self) -> None:
        """Make the bench safe, and close the record."""
        record, instruments = self._record, self._instruments
        if instruments:
            record.unsafe += turn_off(instruments.source)
            if record.unsafe and record.state == "completed":
                self.fail(fault("The run failed while turning the generator off.", code="rf_output_on"))
            # Saved last: a calibration must not outlive the trims that a failed run puts back.
            if record.state == "completed":
                unsaved = fault("The calibration was not saved.", code="file_unwritable")
                for problem in insist(self._archive.save_calibration, unsaved):
                    self.fail(problem)
            for action, alarm in reversed(self._undo) if record.state != "completed" else ():
                record.unsafe += insist(action, fault(alarm, code="not_restored"))
            record.add(*instruments.notes)
        record.finished = now()
        unsaved = Diagnostic.warning("record_not_saved", "The run's record was not saved.")
        record.add(*insist(self._archive.save_record, unsaved))
        if record.state == "completed":
            self._progress(1.0, "done")

    def _take(self, role: str, tone: float | None) -> Capture:
        purpose = _PURPOSES[role]
        self.announce(purpose if tone is None else f"{purpose} at {format_quantity(tone, 'Hz')}")
        return self._archive.keep(
            self._stimulus.as_it_is() if tone is None else self._stimulus.tone(tone), role
        )

    def _bypass(self, hardware: Loadable) -> None:
        """Let raw codes into the board's buffer."""
        self.announce("bypassing the board's corrector")
        words, enabled = hardware.read_corrector()

        def put_back() -> None:
            hardware.write_corrector(words)
            hardware.enable_corrector(enabled)

        self._undo.append(
            (put_back, "THE BOARD'S CORRECTOR WAS NOT PUT BACK. Reset the board, or run again.")
        )
        hardware.enable_corrector(False)

    def _load(self, hardware: Loadable, calibration: Calibration) -> None:
        """Load the board's corrector, and verify on its output."""
        self.announce("loading the board's corrector")
        record = self._record
        # Drivers centre the codes on zero, whatever the board's own coding.
        design = fixed_point(
            calibration, layout=hardware.layout, lsb=1, midscale=0, name=self._bench.device.serial or ""
        )
        hardware.write_corrector(design.model.words())
        hardware.enable_corrector(True)
        record.corrector = design.to_dict()
        record.add(*design.diagnostics)
        for index, earlier in enumerate(record.verifications):
            capture = self._take("board", earlier.tone)
            found = with_every_spur(analyze(capture), capture, record)
            record.verifications[index] = replace(earlier, board=found)
            record.figures += judge(found, self._bench.limits, earlier.tone, "board")

    def _trim(
        self, hardware: Trimmable, plan: TonePlan, stored: StoredCalibration | None
    ) -> dict[float | None, Capture]:
        """Trim the converter. Return the verification tones as it took them beforehand."""
        self.announce("reading the trims")
        start = hardware.read_trims()
        alarm = f"THE TRIMS WERE NOT PUT BACK. Reset the board, or write these values by hand: {start}."
        self._undo.append((lambda: hardware.write_trims(start), alarm))
        untrimmed: dict[float | None, Capture] = {
            tone: self._take("before", tone) for tone in plan.verification
        }
        if stored:
            # It holds only with the trims that it was made with, and a board forgets those at power-off.
            its_trims, captures = stored.trim_values(hardware.trims), list(untrimmed.values())
            if its_trims is not None and its_trims != start:
                self._expected += len(captures)
                self.announce("setting the stored calibration's trims")
                hardware.write_trims(its_trims)
                captures = [self._take("drift", tone) for tone in plan.verification]
                hardware.write_trims(start)
            self.announce("comparing with the stored calibration")
            stored.compare(captures, self._record, its_trims=its_trims is not None)
        self.announce("setting the level for trimming")
        self._stimulus.tone(plan.trimming, backoff_db=_TRIM_BACKOFF_DB)

        def take(role: str) -> Capture:
            self.announce(f"trimming ({role})")
            return self._archive.keep(self._stimulus.again(), role)

        Trimmer(self._bench, hardware, self._record, take).run(start)
        return untrimmed

    def _calibrate(self, captures: list[Capture]) -> Fitted:
        self.announce("calibrating")
        bench, record, table = self._bench, self._record, self._bench.calibration
        facts = {
            "serial": bench.device.serial,
            "bench": bench.name,
            "instruments": record.instruments,
            # The calibration holds only while the converter has these trims.
            "trims": [{key: trim[key] for key in ("kind", "branch", "final")} for trim in record.trims],
        }
        device = {"branches": bench.branches, "dead_branches": table.dead_branches or None}
        options = options_of(table, CalibrateAndVerifyOptions, **device)
        fitted = calibrate_captures(captures, options, facts)
        record.calibration = fitted.calibration
        record.add(*fitted.calibration.diagnostics)
        return fitted

    def _verify(self, fitted: Fitted, capture: Capture, untrimmed: Capture | None) -> None:
        bench, record, found = self._bench, self._record, fitted.verify(capture).assessment
        record.add(*found.diagnostics)
        if found.before is None or found.after is None:
            record.add(Diagnostic.warning("no_tone_to_verify", "A verification capture holds no tone."))
            record.figures += judge(None, bench.limits, capture.tone, "software")
            return
        after = with_every_spur(found.after, found.corrected, record)
        before = raw = with_every_spur(found.before, capture)
        if untrimmed is not None:
            before = with_every_spur(analyze(untrimmed, fitted.calibration.branches), untrimmed)
        record.verifications.append(
            Verification(
                tone=capture.tone,
                before=before,
                after=after,
                before_capture=capture if untrimmed is None else untrimmed,
                after_capture=found.corrected,
                capture=capture,
                trimmed=None if untrimmed is None else raw,
            )
        )
        record.add(*after.diagnostics)
        record.figures += judge(after, bench.limits, capture.tone, "software")

    def _check_first_branch(self, fitted: Fitted) -> None:
        """Blame the bench file, not the converter, if letting captures find their own start cures it."""
        bench, worst = self._bench, self._record.worst
        if worst is None or bench.device.first_branch == "auto" or bench.calibration.dead_branches:
            return
        try:
            free = calibrate_captures(fitted.captures, replace(fitted.options, first_branch="auto"))
            found = free.verify(replace(worst.capture, first_branch=None)).assessment
        except TiadcError:
            return
        after = found.after and with_every_spur(found.after, found.corrected)
        stated = worst.after.interleave_spur_dbc or 0
        if after and (after.interleave_spur_dbc or 0) < stated - _FIRST_BRANCH_GAIN_DB:
            words = f"Captures do not always start on branch {bench.first_branch}, as is stated. Set "
            raise BenchError(words, Option("first_branch", "auto"), ".", code="first_branch_varies")
