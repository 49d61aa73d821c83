"""How kernels are compiled and cached."""

import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock

from mcrisk.numerics.code_files import CodeFiles

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds but leaves NaN and infinity their meaning. The NumPy error
# model drops the division-by-zero branch that would keep a loop scalar.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_settings_lock = threading.Lock()


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept.

    numba notices a change in a kernel's own file only. Kernels call nothing outside their own file
    but this package, so the folder is named by a hash of this package's sources.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("MCRISK_CACHE_DIR") or platformdirs.user_cache_dir("mcrisk")
    folder = Path(root) / "kernels" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(
            f"cannot keep compiled kernels in {folder} ({error.strerror}); "
            "set MCRISK_CACHE_DIR to a writable folder"
        ) from error
    return folder


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, and keep it on disk."""
    with _settings_lock:
        # numba reads the folder while decorating; the host program's own setting is put back.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            dispatcher = numba.njit(cache=True, **(_OPTIONS | options))(function)
        finally:
            numba.config.CACHE_DIR = previous
    CodeFiles.serve(dispatcher)
    return cast(Function, dispatcher)


def summing_kernel(function: Function) -> Function:
    """A kernel that sums over paths: a sum is vectorised only if it may be reordered."""
    return kernel(function, fastmath={"contract", "reassoc"})


def inlined(function: Function) -> Function:
    """Compile a scalar function into its callers' loops, where a call would stop vectorisation."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def load_generated(source: str) -> Any:
    """Import generated source from a file, since numba caches only what has a file."""
    name = f"mcrisk_generated_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
    if name not in sys.modules:
        path = cache_folder() / f"{name}.py"
        if not path.exists():
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
                draft.write(source)
            os.replace(draft.name, path)
        specification = importlib.util.spec_from_file_location(name, path)
        assert specification is not None and specification.loader is not None
        module = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
        sys.modules[name] = module
    return sys.modules[name]


def interleaved(dispatcher: Any) -> Any:
    """Have a kernel's loops work on four vectors at once.

    A chain of roots and divisions leaves the processor waiting, which LLVM's cost model does not
    see; Heston's step is a quarter faster so. The option is global, so it is set only meanwhile.
    """
    compile_plainly = type(dispatcher).compile

    def compile_interleaved(signature: Any) -> Any:
        with global_compiler_lock:
            llvm.set_option("mcrisk", "-force-vector-interleave=4")
            try:
                return compile_plainly(dispatcher, signature)
            finally:
                llvm.set_option("mcrisk", "-force-vector-interleave=0")

    dispatcher.compile = compile_interleaved
    return dispatcher
