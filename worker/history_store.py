"""Uploaded price histories in Redis. They stay until they are deleted."""

from typing import TYPE_CHECKING, Any

from worker import scripts
from worker.keys import owned

if TYPE_CHECKING:
    from mcrisk.marketdata.histories.history import History


class HistoryStore:
    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def save(self, owner: str, history_id: str, history: "History") -> None:
        self._redis.eval(scripts.SET_IF_ROOM, 0, _key(owner, history_id), history.model_dump_json())

    def find(self, owner: str, history_id: str) -> "History | None":
        from mcrisk.marketdata.histories.history import (
            History,  # loads NumPy, which a launcher need not
        )

        text = self._redis.get(_key(owner, history_id))
        return None if text is None else History.model_validate_json(text)

    def delete(self, owner: str, history_id: str) -> bool:
        return bool(self._redis.delete(_key(owner, history_id)))


def _key(owner: str, history_id: str) -> str:
    # An id with a colon could name another owner's history.
    is_plain = history_id.isascii() and history_id.isalnum()
    return f"{owned('mcrisk:history', owner)}:{history_id if is_plain else ''}"
