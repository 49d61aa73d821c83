"""The version of the code that a worker runs. Chunks from two versions are never merged."""

import hashlib
from functools import cache
from pathlib import Path

import numba
import numpy as np
import scipy

import mcrisk


@cache
def engine_name() -> str:
    """The release, and a hash of the library's source and of its numerical packages' versions.

    Call it just after the imports, since an upgrade may replace the files.
    """
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {scipy.__version__}".encode())
    for source in sorted(Path(mcrisk.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{mcrisk.__version__}+{digest.hexdigest()[:10]}"
