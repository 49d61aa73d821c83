"""Decorators that compile kernels (numba functions over arrays) and cache them on disk."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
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

# How many vectors an `interleaved` loop works on at once. Four made Heston's step a quarter faster.
_INTERLEAVED_VECTORS = 4


@cache
def cache_folder() -> Path:
    """The folder where compiled kernels are kept, created if need be.

    numba recompiles a kernel only when the kernel's own file changes. Outside that file a kernel
    calls nothing but `mcrisk.numerics`, so the folder is named by a hash of this package's sources.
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
    """Decorator: compile a function with numba on its first call, and cache the code on disk."""
    with _settings_lock:
        # numba reads the folder while decorating; the host program's own setting is put back.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            dispatcher = numba.njit(cache=True, **(_OPTIONS | options))(function)
        finally:
            numba.config.CACHE_DIR = previous
    CodeFiles.attach(dispatcher)
    return cast(Function, dispatcher)


def summing_kernel(function: Function) -> Function:
    """Decorator: a `kernel` whose additions may be reordered, which lets a sum be vectorised."""
    return kernel(function, fastmath={"contract", "reassoc"})


def borrowing_kernel(function: Function) -> Function:
    """Decorator: a `kernel` that allocates nothing. It counts no references to its arrays, which
    takes an atomic operation for each row that it slices."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Decorator: inline a scalar function in the kernels that call it, so their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def load_generated(source: str) -> Any:
    """Run generated Python source as a module, and return the module.

    numba caches only functions that have a file, so the source is also written to the cache folder.
    What runs is `source` itself, never the file, which is rewritten if it is absent or damaged.
    """
    content = source.encode()
    name = f"mcrisk_generated_{hashlib.sha256(content).hexdigest()[:20]}"
    if name not in sys.modules:
        path = cache_folder() / f"{name}.py"
        if not path.exists() or path.read_bytes() != content:
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                draft.write(content)
            os.replace(draft.name, path)
        module = ModuleType(name)
        module.__file__ = str(path)
        exec(compile(source, path, "exec"), vars(module))
        sys.modules[name] = module
    return sys.modules[name]


def interleaved(dispatcher: Any) -> Any:
    """Decorator for a `kernel`: make its loops work on several vectors at once.

    In a chain of square roots and divisions the processor waits for each result, which LLVM's cost
    model does not see; independent vectors fill the wait.
    """
    return _with_option(dispatcher, "force-vector-interleave", _INTERLEAVED_VECTORS)


def filling_vectors(dispatcher: Any) -> Any:
    """Decorator for a `kernel` in single precision: fill whole vectors, although it loads doubles.
    LLVM would otherwise take only as many paths at once as a vector holds doubles."""
    return _with_option(dispatcher, "vectorizer-maximize-bandwidth", 1)


def _with_option(dispatcher: Any, option: str, value: int) -> Any:
    """LLVM's options are global, so one is set only while this kernel compiles."""
    compile_plainly = type(dispatcher).compile

    def compile_with_option(signature: Any) -> Any:
        with global_compiler_lock:
            llvm.set_option("mcrisk", f"-{option}={value}")
            try:
                return compile_plainly(dispatcher, signature)
            finally:
                llvm.set_option("mcrisk", f"-{option}=0")

    dispatcher.compile = compile_with_option
    return dispatcher
