import os

import numpy as np
import pytest


@pytest.fixture
def codes():
    """A noisy 12-bit tone, too high for neighbouring samples to be alike."""
    noise = np.random.default_rng(1).normal(0, 0.5, 512)
    return np.rint(1800 * np.sin(2 * np.pi * 0.3137 * np.arange(512) + 0.3) + noise).astype(np.int64)


@pytest.fixture
def volts(codes):
    return codes / 4000


@pytest.fixture
def saved(tmp_path):
    """Save bytes, text or lines under a name that says nothing of their format."""

    def save(content, name="capture.dat", encoding="utf-8"):
        text = content if isinstance(content, str | bytes) else "\n".join(map(str, content)) + "\n"
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def cases(data):
    """The folder of made-up files of each kind, which lies beside the folder of outside files."""
    folder = data.parent / "cases" / "files"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"there is no folder {folder}")
    return folder
