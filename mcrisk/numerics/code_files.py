"""A store for numba's compiled code that processes can share.

numba's own numbers its files through an index that has no lock. Two processes that compile one
function for different types at once can each be given the other's code, and so a wrong number.
"""

import hashlib
from typing import Any

from numba.core.caching import IndexDataCacheFile


class CodeFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file is named by a hash of all that its code depends on, so there is no index."""

    @classmethod
    def serve(cls, dispatcher: Any) -> None:
        cache = dispatcher._cache
        stamp = cache._cache_file._source_stamp
        cache._cache_file = cls(cache.cache_path, cache._impl.filename_base, stamp)

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((self._source_stamp, key)).encode()).hexdigest()
        return self._data_name(int(digest[:16], 16))

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(self._name(key))
        except OSError:
            return None

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)
