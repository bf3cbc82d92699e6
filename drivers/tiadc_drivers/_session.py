"""One VISA conversation. Every exchange has a deadline, and a link that failed is never trusted again."""

import io
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa import rname
from pyvisa.constants import ResourceAttribute, StatusCode

from tiadc._core import BenchError
from tiadc_drivers._blocks import read_block
from tiadc_drivers._recovery import FramingError, LinkError, UnreachableError

_log = logging.getLogger("tiadc.wire")
_CHUNK = 2**17
_LONGEST_LINE = 2**16
# PyVISA shares one manager for each library, and makes it without a lock.
_MANAGER_LOCK = threading.Lock()


class Session:
    """A SCPI instrument at a VISA address. It connects on first use, and again after any failure.

    Attributes:
        label: Names the instrument in errors.
        notes: What had to be recovered from.
        timeout: The longest silence, in seconds.
    """

    def __init__(
        self, address: str, *, role: str = "instrument", timeout: float = 10.0, visa_library: str = "@py"
    ) -> None:
        self.address, self.timeout, self._library = address, timeout, visa_library
        self.label = f"The {role} at {address}"
        self.notes: list[str] = []
        self._resource: Any = None
        self._spoilt = False
        self._lock = threading.RLock()
        self._fed = 0.0
        self._marker = ""
        # These carry a bare stream of bytes. The other links mark where each reply ends.
        self._is_stream = address.upper().endswith("::SOCKET") or address.upper().startswith("ASRL")

    def write(self, *commands: str) -> None:
        """Send commands that have no reply."""
        for command in commands:
            with self._exchange(command):
                pass

    def query(self, command: str) -> str:
        """Send a query, and return its one line."""
        with self._exchange(command):
            return self._line()

    def number(self, command: str) -> float:
        """Send a query whose reply is one number."""
        return self.numbers(command, 1)[0]

    def numbers(self, command: str, count: int) -> list[float]:
        """Send a query whose reply begins with `count` numbers between commas."""
        with self._exchange(command):
            reply = self._line()
            with suppress(ValueError):
                values = [float(field) for field in reply.split(",")[:count]]
                if len(values) == count and all(map(math.isfinite, values)):
                    return values
            raise FramingError(f"answered {reply!r:.80} in place of {count} number(s)")

    def block(
        self,
        command: str,
        *,
        most: int,
        size: int | None = None,
        unit: int = 1,
        terminators: int = 1,
        arrived: Callable[[int], None] | None = None,
    ) -> bytes:
        """Send a query, and return the payload of its binary block.

        Args:
            most: The most bytes that can be right.
            size: The bytes to expect if the block does not state its length.
            unit: The bytes for each that the header counts.
            terminators: The line feeds that this family sends after the block.
            arrived: Told the number of bytes in each piece.
        """
        if self._is_stream and not self._marker:
            self._marker = self.query("*IDN?")
        with self._exchange(command):
            self._stop_at_line_feeds(False)
            if self._is_stream:
                payload = read_block(lambda count: self._bytes(count, arrived), most, size, unit)
                self._stop_at_line_feeds(True)
                tail = self._rest_of_stream()
            else:
                message = io.BytesIO(self._message(most + _LONGEST_LINE, arrived))
                payload = read_block(message.read, most, size, unit)
                self._stop_at_line_feeds(True)
                tail = message.read()
            if tail.strip(b"\r\n"):
                raise FramingError("sent more data than its block's header said")
            # A block that is a byte short swallows its own terminator, and then has the right length.
            if tail.count(b"\n") < terminators and payload.endswith(b"\n"):
                raise FramingError("sent a block that was cut short")
            return payload

    def synchronise(self) -> None:
        """Wait until all commands are carried out, and prove that replies are in step with queries."""
        with self._exchange("*OPC?"):
            reply = self._line()
            if reply.split()[-1].lstrip("+") != "1":
                raise FramingError(f"answered {reply!r:.80}, so its replies are out of step")

    def wait_for(self, command: str, accept: Callable[[str], bool], seconds: float) -> bool:
        """Repeat a query until `accept` likes the reply. Return False if the time runs out."""
        deadline, pause = time.monotonic() + seconds, 0.002
        while True:
            with self._exchange(command):
                reply = self._line()
                try:
                    if accept(reply):
                        return True
                except ValueError:
                    raise FramingError(f"answered {reply!r:.80}") from None
            if time.monotonic() > deadline:
                return False
            time.sleep(pause)
            pause = min(2 * pause, 0.05)

    def close(self) -> None:
        """Drop the connection. The next exchange makes a new one."""
        resource, self._resource, self._marker = self._resource, None, ""
        if resource is not None:
            with suppress(Exception):  # A dead link fails to close in as many ways as there are backends.
                resource.close()

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        with self._lock:
            done, starved = threading.Event(), threading.Event()
            try:
                if self._resource is None:
                    self._open()
                self._fed = time.monotonic()
                threading.Thread(target=self._watch, args=(done, starved), daemon=True).start()
                _log.debug("%s <- %s", self.address, command)
                self._resource.write(command)
                yield
            except BaseException as error:
                # Whatever was on its way would answer the next query, so the link has to go.
                self.close()
                self._spoilt = True
                if isinstance(error, KeyboardInterrupt):
                    error.add_note(f"{self.label} was at the command `{command}`.")
                if isinstance(error, BenchError) or not isinstance(error, Exception):
                    raise
                raise LinkError(self.label, command, self._explain(error, starved.is_set())) from error
            finally:
                done.set()

    def _watch(self, done: threading.Event, starved: threading.Event) -> None:
        """Break a read that ignores its time-out, as pyvicp's does once the instrument has hung up."""
        while not done.wait(self.timeout / 2):
            if time.monotonic() - self._fed > 2 * self.timeout + 0.5:
                starved.set()
                self.close()
                return

    def _explain(self, error: Exception, starved: bool) -> str:
        if isinstance(error, FramingError):
            return str(error)
        if starved or getattr(error, "error_code", None) == StatusCode.error_timeout:
            return f"gave no whole reply within {self.timeout:g} s"
        return f"could not be reached ({error or type(error).__name__})"

    def _open(self) -> None:
        try:
            with _MANAGER_LOCK:
                manager = pyvisa.ResourceManager(self._library)
        except (OSError, ValueError) as error:
            raise UnreachableError(
                f"The VISA library {self._library!r} cannot be loaded: {error}. Install it, or leave "
                "visa_library out to use pyvisa-py."
            ) from error
        try:
            if self._library == "@py":  # A vendor's library also takes aliases.
                rname.parse_resource_name(self.address)
        except ValueError as error:
            raise UnreachableError(
                f"{self.address!r} is not a VISA address. Write it like TCPIP::192.168.1.20::INSTR or "
                "TCPIP::192.168.1.20::5025::SOCKET."
            ) from error
        try:
            self._resource = manager.open_resource(self.address, open_timeout=round(1000 * self.timeout))
        except ValueError as error:
            # This is how pyvisa-py says which package a kind of link needs.
            raise UnreachableError(
                f"{self.label} cannot be opened. {' '.join(str(error).split())}"
            ) from error
        self._resource.timeout = 1000 * self.timeout
        self._resource.read_termination = self._resource.write_termination = "\n"
        # A new socket is clean, but GPIB, USB and VXI-11 keep an old reply until a device clear.
        if self._spoilt and not self._is_stream and not self.address.upper().startswith("VICP"):
            with suppress(pyvisa.Error, NotImplementedError):
                self._resource.clear()

    def _stop_at_line_feeds(self, stop: bool) -> None:
        self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, stop)

    def _read(self, count: int) -> tuple[bytes, bool]:
        """Return up to `count` bytes, and whether more of this reply may follow."""
        resource = self._resource
        with resource.ignore_warning(
            StatusCode.success_max_count_read, StatusCode.success_device_not_present
        ):
            piece, status = resource.visalib.read(resource.session, count)
        return bytes(piece), status == StatusCode.success_max_count_read

    def _bytes(self, count: int, arrived: Callable[[int], None] | None) -> bytes:
        data = bytearray()
        while len(data) < count:
            piece, _ = self._read(min(count - len(data), _CHUNK))
            data += piece
            self._feed(piece, arrived)
        return bytes(data)

    def _message(self, most: int, arrived: Callable[[int], None] | None) -> bytes:
        data, more = bytearray(), True
        while more and len(data) <= most:
            piece, more = self._read(_CHUNK)
            data += piece
            self._feed(piece, arrived)
        return bytes(data)

    def _feed(self, piece: bytes, arrived: Callable[[int], None] | None) -> None:
        if piece:
            self._fed = time.monotonic()
        if arrived:
            arrived(len(piece))

    def _line(self, skipped: bytearray | None = None) -> str:
        for _ in range(8):
            line, _more = self._read(_LONGEST_LINE)
            if len(line) == _LONGEST_LINE:
                raise FramingError("sent data in place of a line of text")
            if line.strip():
                _log.debug("%s -> %r", self.address, line[:200])
                return line.decode("latin-1").strip()
            if skipped is not None:
                skipped += line
        raise FramingError("sent only empty lines")

    def _rest_of_stream(self) -> bytes:
        """Return what follows a block. A query marks the end, so that nothing has to wait for a time-out."""
        self._resource.write("*IDN?")
        tail = bytearray()
        marker = self._line(tail)
        return bytes(tail) + (b"" if marker == self._marker else marker.encode("latin-1"))
