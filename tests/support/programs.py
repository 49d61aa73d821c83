"""The programs that some tests need, beyond Python's packages."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from scripts.install_test_programs import PROGRAMS

FETCHED = Path(sys.prefix) / "programs" / "bin"
"""Where `make test` puts those that it had to get."""
MISSING = "needs a program: "
"""How the reason for skipping a test begins."""


def require(name):
    """The program's path. Without it the test is skipped, except under CI, where it fails."""
    (program,) = (each for each in PROGRAMS if each.name == name)
    if path := next(filter(None, map(shutil.which, (name, *program.other_names))), None):
        return path
    ways = [f"apt-get install {name}"]
    ways += [f"conda install -c conda-forge {program.conda_package}"] * bool(program.conda_package)
    reason = f"{MISSING}put {name} on the PATH, as by `{'` or `'.join(ways)}`"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
