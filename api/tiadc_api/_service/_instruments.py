"""Who has each bench, and whether its RF output is known to be off."""

import logging
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tiadc._core import Option, TiadcError
from tiadc.bench import now
from tiadc_api import _benches
from tiadc_api._benches import BenchFile
from tiadc_api._schemas import Bench, Holder
from tiadc_api._service._database import Database, put
from tiadc_api._service._problems import RefusedError, not_found
from tiadc_simulator import SimulatedBench

SIMULATOR = "simulator"
log = logging.getLogger("tiadc.service")


def load_benches(paths: Sequence[Path]) -> dict[str, BenchFile]:
    """Read the service's bench files. One that has the built-in bench's name goes by its file's stem."""
    benches: dict[str, BenchFile] = {}
    for path in paths:
        bench = _benches.load(path)
        name = path.stem if bench.name == SIMULATOR else bench.name
        taken = name in (SIMULATOR, *benches)
        if taken or "/" in name or not name.strip("."):
            fault = "is that of another bench" if taken else "cannot be part of a URL"
            raise TiadcError(
                f"{path}: The name {name!r} {fault}. Give this file another `name`.",
                code="bench_name_unusable",
            )
        benches[name] = bench.model_copy(update={"name": name})
    return benches


@dataclass(frozen=True)
class Lease:
    """A bench that is held, with the simulated instruments behind it if it is the built-in one."""

    bench: BenchFile
    simulated: SimulatedBench | None = None


class Instruments:
    """The service's benches. Those that share an instrument take turns, as if they were one."""

    def __init__(self, benches: dict[str, BenchFile], database: Database) -> None:
        with _benches.simulate() as simulated:
            self._benches = {SIMULATOR: simulated.bench, **benches}
        self._parts = {SIMULATOR: {SIMULATOR}} | {name: _addresses(bench) for name, bench in benches.items()}
        self._database = database
        self._holders: dict[str, Holder] = {}
        self._changed = threading.Condition()
        self._closed = False
        self.alarms: dict[str, str] = {}

    @property
    def names(self) -> list[str]:
        """The built-in bench first."""
        return list(self._benches)

    def describe(self, name: str) -> Bench:
        """Return a bench as the service shows it."""
        bench = self._find(name)
        with self._changed:
            holder = self._holder(name)
        return Bench(
            name=name,
            simulated=name == SIMULATOR,
            busy=holder is not None,
            holder=holder,
            alarm=self.alarms.get(name),
            max_level_dbm=bench.source.max_level_dbm if bench.source else None,
            settings=bench.model_dump(
                mode="json", include={"device", "calibration", "verification", "limits"}
            ),
        )

    @contextmanager
    def hold(
        self,
        name: str,
        activity: str,
        simulation: _benches.Simulation | None = None,
        *,
        run_id: str | None = None,
        serial: str | None = None,
    ) -> Iterator[Lease]:
        """Have a bench for a while, or raise a 409 that names who has it."""
        bench = self._find(name)
        if simulation is not None and name != SIMULATOR:
            raise TiadcError(
                Option("simulation"),
                f" is only for the bench {SIMULATOR!r}. Leave it out.",
                code="options_conflict",
            )
        with self._changed:
            if self._closed:
                raise RefusedError(
                    503, "The service is stopping. Try again once it is back.", code="service_stopping"
                )
            if holder := self._holder(name):
                raise RefusedError(409, _busy(name, holder), holder, code="bench_busy")
            self._holders[name] = Holder(
                bench=name, activity=activity, since=now(), run_id=run_id, serial=serial
            )
        try:
            if name == SIMULATOR:
                with _benches.simulate(simulation) as simulated:
                    yield Lease(simulated.bench, simulated)
            else:
                yield Lease(bench)
        finally:
            with self._changed:
                del self._holders[name]
                self._changed.notify_all()

    def close(self) -> None:
        """Give out no more benches."""
        with self._changed:
            self._closed = True

    def wait_until_free(self) -> None:
        """Return once nothing has a bench."""
        with self._changed:
            self._changed.wait_for(lambda: not self._holders)

    def is_switched(self, name: str) -> bool:
        """Tell whether a bench has a generator that the service switches, and that outlasts a request."""
        source = self._find(name).source
        return name != SIMULATOR and source is not None and source.driver != "manual"

    def mark_live(self, name: str) -> None:
        """Note on the disk, before it can be, that the RF output may be on. A restart then turns it off."""
        if self.is_switched(name):
            self._database.write(put("live_benches", {"id": name}))

    def settle(self, name: str, *, known_off: bool) -> None:
        """Clear that note. Unless the output is known to be off, turn it off first, or else raise the alarm."""
        if name in self._benches and not self.is_switched(name):
            return
        if not known_off or name in self.alarms:
            try:
                if name not in self._benches:
                    raise TiadcError("The service was started without its bench file.", code="not_found")
                _benches.turn_off(self._benches[name])
            except Exception as error:  # Whatever went wrong, someone must be told.
                self.alarms[name] = (
                    f"THE RF OUTPUT OF BENCH {name} MAY STILL BE ON. Turn it off by hand. {error}"
                )
                log.error(self.alarms[name])
                return
        self.alarms.pop(name, None)
        with suppress(sqlite3.Error):  # The next start would only turn it off once more.
            self._database.write(("DELETE FROM live_benches WHERE id = ?", [name]), urgent=True)

    def recover(self) -> None:
        """Turn off each output that the last service may have left on."""
        live = [name for (name,) in self._database.read("SELECT id FROM live_benches")]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda name: self.settle(name, known_off=False), live))

    def _find(self, name: str) -> BenchFile:
        if name not in self._benches:
            raise not_found(
                f"There is no bench {name[:60]!r}. This service has {', '.join(self._benches)}; "
                "add others with `tiadc serve --bench FILE`."
            )
        return self._benches[name]

    def _holder(self, name: str) -> Holder | None:
        return next(
            (each for other, each in self._holders.items() if self._parts[other] & self._parts[name]), None
        )


def _addresses(bench: BenchFile) -> set[str]:
    places = (
        bench.source and bench.source.address,
        bench.scope and bench.scope.address,
        bench.board and bench.board.port,
    )
    return {str(place).lower().replace("tcpip0::", "tcpip::") for place in places if place}


def _busy(name: str, holder: Holder) -> str:
    what = f"run {holder.run_id}" if holder.run_id else f"a {holder.activity} request"
    what += f" for {holder.serial}" if holder.serial else ""
    what += f" on bench {holder.bench}, which shares an instrument with it" if holder.bench != name else ""
    cure = ", or cancel that run" if holder.run_id else ""
    return f"Bench {name} has been busy since {holder.since} with {what}. Try again later{cure}."
