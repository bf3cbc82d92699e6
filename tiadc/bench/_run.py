"""The closed loop: level, trim, calibrate, verify, judge."""

import json
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import asdict, replace
from typing import Any

from tiadc._calibration import Calibration, analyze
from tiadc._core import (
    BenchError,
    Capture,
    Diagnostic,
    Option,
    PathLike,
    Progress,
    TiadcError,
    format_quantity,
)
from tiadc._jobs import Fitted, calibrate_captures
from tiadc._options import CalibrateAndVerifyOptions, options_of
from tiadc.bench._archive import Archive
from tiadc.bench._cross_checks import explain_misses, with_every_spur
from tiadc.bench._drift import StoredCalibration
from tiadc.bench._file import BenchFile
from tiadc.bench._journal import Journal
from tiadc.bench._judging import judge
from tiadc.bench._keys import in_bench_terms
from tiadc.bench._locks import hold
from tiadc.bench._overrides import loosening, overrides_of
from tiadc.bench._protocols import Instruments, Loadable, Trimmable
from tiadc.bench._record import Labels, RunError, RunRecord, Verification, now
from tiadc.bench._safety import fault, insist, stopped, turn_off, uninterrupted
from tiadc.bench._start_check import StartCheck
from tiadc.bench._stimulus import Stimulus
from tiadc.bench._tables import BenchFileError
from tiadc.bench._tones import TonePlan, plan_tones
from tiadc.bench._trimming import Trimmer
from tiadc.fpga import fixed_point

# Room for the probes of the gain and offset trims.
_TRIM_BACKOFF_DB = 2.0
# Two fits of the same captures differ by a few dB. This much more shows that the stated start was wrong.
_FIRST_BRANCH_GAIN_DB = 15.0
_SHAPE = (
    "taps",
    "data_bits",
    "coefficient_bits",
    "coefficient_fraction_bits",
    "output_bits",
    "output_fraction_bits",
    "offset_binary",
)
_PURPOSES = {
    "before": "measuring before trimming",
    "drift": "measuring with the stored calibration's trims",
    "sweep": "capturing",
    "verify": "verifying",
    "board": "verifying the board's output",
}


class _CancelledError(Exception):
    """The caller's cancel event was set."""


def shape_of(design: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `fpga.Layout`, but for `branches`, that give the shape of a board's corrector."""
    shape = {name: design[name] for name in _SHAPE}
    usual = {"cascade": None, "interface": "plain"}
    others = {name: design[name] for name, value in usual.items() if design.get(name, value) != value}
    return {**shape, **json.loads(json.dumps(others))}  # Tuples become lists, as in the stored file.


def prepare(bench: BenchFile) -> TonePlan | None:
    """Plan the tones, or return None for a blind run on whatever signal is present."""
    if bench.source:
        return plan_tones(bench)
    if not bench.calibration.blind or (bench.trim_set and bench.calibration.trim):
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
    labels: Labels | None = None,
    original: BenchFile | None = None,
) -> RunRecord:
    """Calibrate the bench's converter, and judge it on tones that were not fitted.

    However the run ends, the RF output is turned off. Unless it completes, the trims and the board's
    corrector are put back as they were, and RunError is raised with the record so far.

    Args:
        bench: The instruments, the procedure and the limits.
        instruments: Connected instruments, or a context manager that connects them. With a context manager,
            the instruments are locked against other processes, and each write to the board is journalled.
        progress: Told the fraction done and the step under way.
        cancel: Stops the run between captures once it is set.
        folder: Gets each capture as it is taken, then calibration.json and run.json.
        on_capture: Gets each capture as it is taken.
        labels: The lot, operator and conditions, for the record.
        original: The bench file as it was written, if `bench` is a changed copy. The record lists the changes.

    Returns:
        The record of the completed run. Its `verdict` may be "fail".

    Raises:
        RunError: The bench failed, or the run was cancelled.
        BenchError: Another process has one of the instruments. Nothing was touched.
        TiadcError: The settings cannot be used. Nothing was touched.
    """
    plan = prepare(bench)
    stored = StoredCalibration(bench) if bench.drift else None
    record = RunRecord(bench, labels=labels or Labels(), overrides=overrides_of(original or bench, bench))
    record.add(*loosening(record.overrides))
    cause: BaseException | None = None
    with ExitStack() as stack:
        if not isinstance(instruments, Instruments):
            stack.enter_context(hold(bench, "run"))
        archive = Archive(record, folder, on_capture)
        loop = _Loop(bench, plan, record, archive, progress or (lambda *_: None), cancel or threading.Event())
        try:
            loop.announce("connecting")
            connection = nullcontext(instruments) if isinstance(instruments, Instruments) else instruments
            loop.execute(stack.enter_context(connection), stored)
            record.state = "completed"
        except (KeyboardInterrupt, _CancelledError) as error:
            record.state = "cancelled"
            record.error = stopped(f"The run was stopped while {loop.step}.", error).diagnostic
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
        self._journal = Journal(bench)
        self._has_begun = False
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

        self._take_over(instruments)
        if instruments.corrector:
            self.announce("bypassing the board's corrector")
            self._journal.take_corrector(instruments.corrector)
        untrimmed = self._trim(trims, plan, stored) if trims and plan else {}
        sweep = [self._take("sweep", tone) for tone in swept for _ in range(bench.calibration.repeats)]
        fitted = self._calibrate(sweep)
        captures = []
        for tone in fresh:
            captures.append(self._take("verify", tone))
            self._verify(fitted, captures[-1], untrimmed.get(tone))
        verdicts = {figure.verdict for figure in record.figures}
        if "fail" in verdicts or "pass" not in verdicts:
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
            if record.state == "completed":
                unclosed = fault("The journal could not be closed.", code="state_folder_unusable")
                for problem in insist(self._journal.close, unclosed):
                    self.fail(problem)
                    self._archive.discard_calibration()
            if record.state != "completed" and self._has_begun:
                record.unsafe += self._journal.put_back()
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

    def _take_over(self, instruments: Instruments) -> None:
        """Undo a run that died, so that what this one finds is the unit's own state."""
        journal = self._journal
        if journal.unfinished:
            self.announce("undoing a run that did not finish")
            subject = journal.subject
            alarms = journal.recover(instruments, same_unit=journal.serial == self._bench.device.serial)
            if journal.unfinished:
                self._record.unsafe += alarms
                raise BenchError(f"The board could not be put back after {subject}.", code="not_restored")
            self._record.add(*(Diagnostic.warning("earlier_run_unfinished", each) for each in alarms))
            if not alarms:
                words = f"The board was first put back as it was before {subject}, which did not finish."
                self._record.add(Diagnostic.note("earlier_run_unfinished", words))
        journal.begin()
        self._has_begun = True

    def _load(self, hardware: Loadable, calibration: Calibration) -> None:
        """Load the board's corrector, and verify on its output."""
        self.announce("loading the board's corrector")
        record = self._record
        # Drivers centre the codes on zero, whatever the board's own coding.
        design = fixed_point(
            calibration, layout=hardware.layout, lsb=1, midscale=0, name=self._bench.device.serial or ""
        )
        self._journal.load_corrector(design.model.words(), enabled=True)
        record.corrector = design.to_dict()
        record.add(*design.diagnostics)
        for index, earlier in enumerate(record.verifications):
            capture = self._take("board", earlier.tone)
            found = with_every_spur(analyze(capture), capture, record)
            record.verifications[index] = replace(earlier, board=found, board_capture=capture)
            record.figures += judge(found, self._bench.limits, earlier.tone, "board")

    def _trim(
        self, hardware: Trimmable, plan: TonePlan, stored: StoredCalibration | None
    ) -> dict[float | None, Capture]:
        """Trim the converter. Return the verification tones as it took them beforehand."""
        # This comes first, since reading write-only trims already sets them.
        self.announce("checking which branch captures start on")
        self._stimulus.tone(plan.trimming, backoff_db=_TRIM_BACKOFF_DB)
        start_check = StartCheck(self._bench, lambda: self._stimulus.again(short=True))
        start_check.run()
        self.announce("reading the trims")
        hardware, start = self._journal.take_trims(hardware)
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

        Trimmer(self._bench, hardware, self._record, take, start_check).run(start)
        return untrimmed

    def _calibrate(self, captures: list[Capture]) -> Fitted:
        self.announce("calibrating")
        bench, record, table = self._bench, self._record, self._bench.calibration
        facts = {
            "serial": bench.device.serial,
            "bench": bench.name,
            "simulated": record.simulated,
            "lot": record.labels.lot,
            "operator": record.labels.operator,
            "conditions": dict(record.labels.conditions),
            "instruments": record.instruments,
            "board_corrector": shape_of(asdict(layout)) if (layout := bench.corrector_layout) else None,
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
