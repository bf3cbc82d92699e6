"""Compiles the corrector's kernel while the package is built. Where that fails, the package is pure Python."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path("tiadc/reconstruction/_fir.c")
FLAGS = ["-O3", "-ffp-contract=fast", "-fPIC", "-shared"]
LONGEST_WAIT = 600  # Seconds.


class KernelHook(BuildHookInterface):
    """Puts the library in the wheel, or beside its source in an editable installation."""

    def initialize(self, version, build_data):
        source = Path(self.root, SOURCE)
        # _compiled.py looks for this name.
        name = f"libfir-{zlib.crc32(source.read_bytes()):08x}.so"
        self._scratch = tempfile.TemporaryDirectory()
        built = Path(self._scratch.name, name)
        if problem := compile_kernel(source, built):
            self.app.display_warning(f"The kernel was not compiled, so correction will use NumPy. {problem}")
        elif version == "editable":
            for old in source.parent.glob("libfir-*.so"):
                old.unlink()  # Writing into it would break a process that has it loaded.
            source.with_name(name).write_bytes(built.read_bytes())
        else:
            build_data["force_include"][str(built)] = SOURCE.with_name(name).as_posix()
            build_data["pure_python"] = False
            # The library uses nothing of Python, so one wheel serves every version.
            build_data["tag"] = f"py3-none-{platform_tag()}"

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()


def compile_kernel(source, library):
    """Return what went wrong, or None."""
    if sys.platform == "win32":
        return "It needs the vector types of GCC or Clang, and is not built on Windows."
    compiler, flags = shlex.split(os.environ.get("CC") or "cc"), shlex.split(os.environ.get("CFLAGS", ""))
    if sys.platform == "darwin":
        _, version, machine = sysconfig.get_platform().split("-")
        machines = ["arm64", "x86_64"] if machine == "universal2" else [machine]
        flags += [f"-mmacosx-version-min={version}", *(word for each in machines for word in ("-arch", each))]
    command = [*compiler, *FLAGS, *flags, str(source), "-o", str(library)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=LONGEST_WAIT)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return None if done.returncode == 0 and library.exists() else f"{compiler[0]} failed. {done.stderr}"


def platform_tag():
    parts = sysconfig.get_platform().split("-")
    if parts[0] == "macosx":
        # From macOS 11 on, tags carry only the major version.
        major, minor = [*parts[1].split("."), "0"][:2]
        parts[1] = f"{major}_{minor if int(major) < 11 else 0}"
    return "_".join(parts).replace(".", "_")
