import os
import shutil
from pathlib import Path

# Test workers already fill the cores; BLAS threads on top of them only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from tiadc_api._cli import build_app

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def lacking(reason):
    """Skip on a user's machine; in CI nothing may be missing."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of outside files, with `captures` and `formats` in it."""
    folder = os.environ.get("TIADC_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        lacking("set TIADC_TEST_DATA to the folder of real captures and instrument files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def tool():
    """Find a system tool by name."""
    return lambda name: shutil.which(name) or lacking(f"{name} is not installed")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run `tiadc` in an empty folder. The result has `exit_code`, `stdout` and `stderr`."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        build_app(), list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture(scope="session", autouse=True)
def _state_folder(tmp_path_factory):
    """Keep the instruments' locks and journals apart from those of this machine's real benches."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TIADC_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        yield
