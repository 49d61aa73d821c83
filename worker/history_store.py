"""Uploaded price histories in Redis. They stay until they are deleted."""

from typing import Any

from mcrisk.histories.history import History


class HistoryStore:
    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def save(self, history_id: str, history: History) -> None:
        self._redis.set(_key(history_id), history.model_dump_json())

    def find(self, history_id: str) -> History | None:
        text = self._redis.get(_key(history_id)) if history_id.isascii() else None
        return None if text is None else History.model_validate_json(text)

    def delete(self, history_id: str) -> bool:
        return bool(self._redis.delete(_key(history_id)))


def _key(history_id: str) -> str:
    return f"mcrisk:history:{history_id}"
