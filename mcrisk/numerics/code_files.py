"""The files of the kernel cache: safe to share between processes, and checked when read.

numba's own cache numbers its files through an index that has no lock. Two processes that compile
one function for different types at once can each be given the other's code, and so a wrong number.
It also trusts whatever it reads, although a crash or a full disk can leave a file empty or damaged.
"""

import hashlib
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CodeFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One function's compiled code on disk, in place of numba's index and data files.

    Each file is named by a hash of all that its code depends on, so there is no index. It holds a
    SHA-256 checksum, then the pickled code.
    """

    @classmethod
    def attach(cls, dispatcher: Any) -> None:
        """Make a function decorated with `numba.njit(cache=True)` keep its code in these files."""
        cache = dispatcher._cache
        stamp = cache._cache_file._source_stamp
        cache._cache_file = cls(cache.cache_path, cache._impl.filename_base, stamp)

    def _path(self, key: Any) -> str:
        digest = hashlib.sha256(repr((self._source_stamp, key)).encode()).hexdigest()
        return self._data_path(self._data_name(int(digest[:16], 16)))

    def load(self, key: Any) -> Any:
        """The code saved under `key`. None, if it is absent or damaged, makes numba compile it."""
        try:
            content = Path(self._path(key)).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        """Write the code for `key`, replacing any earlier file in one step."""
        code = self._dump(data)
        with self._open_for_write(self._path(key)) as file:
            file.write(hashlib.sha256(code).digest() + code)
