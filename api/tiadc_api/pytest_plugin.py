"""Fixtures for users' tests. Pytest loads this module in every run, so it imports nothing until one is used."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from tiadc_api.client import Client
    from tiadc_simulator import SimulatedBench

__all__ = ["tiadc_bench", "tiadc_bench_files", "tiadc_service"]


@pytest.fixture(scope="session")
def tiadc_bench_files() -> Sequence[str | Path]:
    """The bench files that `tiadc_service` offers besides `simulator`. Override it to add yours."""
    return []


@pytest.fixture(scope="session")
def tiadc_service(
    tmp_path_factory: pytest.TempPathFactory, tiadc_bench_files: Sequence[str | Path]
) -> Iterator[Client]:
    """A client of a tiadc service that runs on a free loopback port, with a new data folder. `.url` is where."""
    from tiadc_api._service import Settings, running
    from tiadc_api.client import Client

    settings = Settings(data_dir=tmp_path_factory.mktemp("tiadc"), benches=list(map(Path, tiadc_bench_files)))
    with running(settings) as server, Client(server.url) as client:
        yield client


@pytest.fixture
def tiadc_bench(request: pytest.FixtureRequest) -> Iterator[SimulatedBench]:
    """A simulated generator and digitizer on loopback. Parametrize it indirectly with SimulatedBench's arguments."""
    from tiadc_simulator import SimulatedBench

    with SimulatedBench(**getattr(request, "param", {})) as simulated:
        yield simulated
