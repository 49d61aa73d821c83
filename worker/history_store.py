"""The upload store, for callers that look up only histories."""

from typing import Any

from worker.upload_store import UploadStore


class HistoryStore:
    def __init__(self, redis: Any) -> None:
        self._uploads = UploadStore(redis)

    def save(self, owner: str, history_id: str, history: Any) -> None:
        self._uploads.save(owner, "history", history_id, history)

    def find(self, owner: str, *names: str) -> Any:
        return self._uploads.find(owner, *("history", *names)[-2:])

    def delete(self, owner: str, history_id: str) -> bool:
        return self._uploads.delete(owner, "history", history_id)
