"""The service's log: requests, runs and recoveries, in the data folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from logging.handlers import RotatingFileHandler
from pathlib import Path

FILE_NAME = "tiadc.log"
_FILE_BYTES, _OLDER_FILES = 10 * 2**20, 5

log = logging.getLogger("tiadc.service")


class LogFormat(logging.Formatter):
    """One line for each event, with its time in UTC. Users' text cannot start a line of its own."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
        self.converter = time.gmtime

    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return "".join(each if each.isprintable() else " " for each in super().formatMessage(record))


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    """Keep the log in a folder for a while."""
    handler = RotatingFileHandler(
        folder / FILE_NAME, maxBytes=_FILE_BYTES, backupCount=_OLDER_FILES, encoding="utf-8", delay=True
    )
    handler.setFormatter(LogFormat())
    log.setLevel(log.level or logging.INFO)
    with closing(handler):
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)
