"""The release as a peer: installed from git into a virtual environment of its own, and served."""

import contextlib
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tests.support.service import Service, listening

COMMIT = "c2327f4ce14bf1dc941cb2875a83458b95004695"
_REPOSITORY = Path(__file__).parents[1]


def _program() -> Path:
    """The release's `mcrisk` command, which is installed on first use beside this environment."""
    home = Path(sys.prefix) / f"release-{COMMIT[:7]}"
    program = home / "bin" / "mcrisk"
    if not program.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=_REPOSITORY)
        subprocess.check_call([sys.executable, "-m", "venv", home])
        with (
            tempfile.TemporaryDirectory() as source,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(source)
            install = [home / "bin" / "python", "-I", "-m", "pip", "install", "--quiet"]
            options = ["--disable-pip-version-check", "--constraint", "constraints.txt"]
            subprocess.check_call([*install, *options, "."], cwd=source)
    return program


@contextlib.contextmanager
def released_service(workers: int = 1) -> Iterator[Service]:
    """`mcrisk serve`, as the release has it."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--port", "0", "--workers", str(workers), "--data-dir", folder]
        log = Path(folder) / "serve.log"
        with listening([_program(), "serve", *options], log, PYTHONPATH="") as server:
            yield server
