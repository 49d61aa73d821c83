"""Uploaded histories, markets and books in Redis. They stay until they are deleted.

| Key | Holds |
| --- | --- |
| `mcrisk:<kind>[:<owner>]:<id>` | The upload's record, as JSON that starts with its format |
| `mcrisk:uploads:<kind>[:<owner>]` | The ids, by order of upload |
| `mcrisk:uploads:summaries` | Each summary's JSON, by the record's key |
| `mcrisk:uploads:jobs:<record's key>` | The jobs that name the upload, and when they were sent |
| `mcrisk:uploads:of:<job id>` | The records that a job just sent names |
| `mcrisk:uploads:temporary` | The records that stay only for their jobs' sake |

A record is temporary in two cases. One that was deleted is hidden, and stays until the jobs that
name it have ended. A book that was a request's long list of trades stays until they have expired.
"""

from typing import TYPE_CHECKING, Any

from redis import Redis

from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.uploads.references import as_stored, has_long_trade_list, named_uploads
from worker import keys, scripts
from worker.keys import owned

if TYPE_CHECKING:
    from mcrisk.uploads.kinds import UploadKind

_UPLOADS = "mcrisk:uploads"
_SUMMARIES, _TEMPORARY = f"{_UPLOADS}:summaries", f"{_UPLOADS}:temporary"
_DELETED = "deleted"
"""In `_TEMPORARY`. A book that was a list of trades has the key of its index there instead."""
_ADMISSION_SECONDS = 120
"""A job that does not exist this long after it was sent has been refused or deleted."""
_SWEPT_AT_ONCE = 100
"""Temporary records, picked at random, so that a sweep holds the store for a moment only."""
_SOCKET_SECONDS = 10.0
"""The largest record takes a fraction of a second to send."""

_PRELUDE = f"""{scripts.COMMON}
local function jobs_of(record) return '{_UPLOADS}:jobs:' .. record end
local function id_of(record) return string.match(record, '[^:]*$') end
local function state_of(record) return redis.call('HGET', '{_TEMPORARY}', record) end
local function is_visible(record)
  return redis.call('EXISTS', record) == 1 and state_of(record) ~= '{_DELETED}'
end
local function is_needed(record)
  local state = state_of(record)
  while true do
    local oldest = redis.call('ZRANGE', jobs_of(record), 0, 0, 'WITHSCORES')
    if #oldest == 0 then return false end
    local status = redis.call('HGET', '{keys.JOB}' .. oldest[1], 'status')
    if status == 'queued' or status == 'running' then return true end
    if status and state and state ~= '{_DELETED}' then return true end
    if not status and tonumber(oldest[2]) > now() - {_ADMISSION_SECONDS} then return true end
    redis.call('ZREM', jobs_of(record), oldest[1])
  end
end
local function drop_if_unneeded(record)
  local state = state_of(record)
  if not state or is_needed(record) then return end
  redis.call('DEL', record)
  redis.call('HDEL', '{_TEMPORARY}', record)
  redis.call('HDEL', '{_SUMMARIES}', record)
  if state ~= '{_DELETED}' then redis.call('ZREM', state, id_of(record)) end
end
local function save(record, index, text, summary)
  redis.call('SET', record, text)
  redis.call('HSET', '{_SUMMARIES}', record, summary)
  redis.call('ZADD', index, redis.call('INCR', '{_UPLOADS}:count'), id_of(record))
end
local function allow_writes_when_full()  -- a full store refuses only a script's first write
  redis.call('DEL', '{_UPLOADS}:nothing')
end
"""

_SAVE = f"{_PRELUDE}return lack_of_room() or save(unpack(ARGV))"

_KEEP_FOR_JOB = f"""{_PRELUDE}
local job, book, index = ARGV[1], ARGV[2], ARGV[3]
local records = {{unpack(ARGV, 6)}}
local refusal = lack_of_room()
if refusal then return refusal end
for place, record in ipairs(records) do
  if record ~= book and not is_visible(record) then return place end
end
if book ~= '' and not is_visible(book) then
  save(book, index, ARGV[4], ARGV[5])
  redis.call('HSET', '{_TEMPORARY}', book, index)
end
for _, record in ipairs(records) do
  is_needed(record)  -- forgets the jobs that have ended
  redis.call('ZADD', jobs_of(record), now(), job)
end
redis.call('RPUSH', '{_UPLOADS}:of:' .. job, unpack(records))
redis.call('EXPIRE', '{_UPLOADS}:of:' .. job, {_ADMISSION_SECONDS})
"""
"""Takes the job's id; a new book's key, index, record and summary, or four empty texts; and the
keys of all that the job names. Gives the place of one that is missing, counted from 1."""

_RELEASE = f"""{_PRELUDE}
local records = redis.call('LRANGE', '{_UPLOADS}:of:' .. ARGV[1], 0, -1)
redis.call('DEL', '{_UPLOADS}:of:' .. ARGV[1])
for _, record in ipairs(records) do
  redis.call('ZREM', jobs_of(record), ARGV[1])
  drop_if_unneeded(record)
end
"""

_DELETE = f"""{_PRELUDE}
local record, index = ARGV[1], ARGV[2]
if not is_visible(record) then return 0 end
allow_writes_when_full()
redis.call('ZREM', index, id_of(record))
redis.call('HSET', '{_TEMPORARY}', record, '{_DELETED}')
drop_if_unneeded(record)
return 1
"""

_SUMMARY = f"""{_PRELUDE}
return is_visible(ARGV[1]) and (redis.call('HGET', '{_SUMMARIES}', ARGV[1]) or '')
"""

_ADD_SUMMARY = f"""{_PRELUDE}
allow_writes_when_full()
if is_visible(ARGV[1]) then redis.call('HSET', '{_SUMMARIES}', ARGV[1], ARGV[2]) end
"""

_ADD_TO_INDEX = f"""{_PRELUDE}
local record, index = ARGV[1], ARGV[2]
if is_visible(record) and not redis.call('ZSCORE', index, id_of(record)) then
  allow_writes_when_full()
  redis.call('ZADD', index, -redis.call('INCR', '{_UPLOADS}:count'), id_of(record))
end
"""

_SWEEP = f"""{_PRELUDE}
for _, record in ipairs(redis.call('HRANDFIELD', '{_TEMPORARY}', {_SWEPT_AT_ONCE})) do
  drop_if_unneeded(record)
end
"""


class UploadStore:
    """The uploads of every owner. An `owner` names an API key, and is empty if there are none.

    A `kind` is "history", "market" or "book".
    """

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._has_indexed_old_histories = False

    def save(self, owner: str, kind: str, upload_id: str, record: Any) -> str:
        """Store a record. Gives its summary's JSON."""
        summary = _kind(kind).summarise(upload_id, record).model_dump_json()
        place = _key(owner, kind, upload_id), _index(owner, kind)
        self._redis.eval(_SAVE, 0, *place, record.model_dump_json(), summary)
        return summary

    def find(self, owner: str, kind: str, upload_id: str) -> Any:
        """What `Request.attach` is given for an upload, or None if there is no such upload."""
        is_visible = self.summary(owner, kind, upload_id) is not None
        return self.find_for_job(owner, kind, upload_id) if is_visible else None

    def find_for_job(self, owner: str, kind: str, upload_id: str) -> Any:
        """As `find`, for a job that was accepted: it sees an upload that was deleted since."""
        record = self._record(owner, kind, upload_id)
        return None if record is None else _kind(kind).content(record)

    def summary(self, owner: str, kind: str, upload_id: str) -> str | None:
        """A summary's JSON, or None if there is no such upload.

        It is empty for a history from the first release, which stored none: call `summarise`.
        """
        return self._redis.eval(_SUMMARY, 0, _key(owner, kind, upload_id))

    def summarise(self, owner: str, kind: str, upload_id: str) -> str | None:
        """Make an upload's summary from its whole record, and keep it for the next time."""
        if (record := self._record(owner, kind, upload_id)) is None:
            return None
        summary = _kind(kind).summarise(upload_id, record).model_dump_json()
        self._redis.eval(_ADD_SUMMARY, 0, _key(owner, kind, upload_id), summary)
        return summary

    def newest_first(
        self, owner: str, kind: str, count: int, cursor: str | None
    ) -> list[tuple[str, str]]:
        """The ids that follow a cursor, each with its own cursor."""
        if kind == "history" and not self._has_indexed_old_histories:
            self._index_old_histories()
        start = f"({cursor}" if cursor else "+inf"
        found = self._redis.zrevrangebyscore(_index(owner, kind), start, "-inf", 0, count, True)
        return [(upload_id, str(int(place))) for upload_id, place in found]

    def delete(self, owner: str, kind: str, upload_id: str) -> bool:
        """Whether there was such an upload. Jobs that name it can use it until they end."""
        return bool(self._redis.eval(_DELETE, 0, _key(owner, kind, upload_id), _index(owner, kind)))

    def keep_for_job(self, owner: str, job_id: str, job_kind: str, request: Any) -> Any:
        """Keep the uploads that a new job names, and store its long list of trades as a book.

        Gives the request as the job is to show it. If the job is then refused, call `release`.
        """
        stored, book = as_stored(job_kind, request), ["", "", "", ""]
        if has_long_trade_list(job_kind, request):
            kind, book_id = _kind("book"), stored["trades"]
            record = kind.record_type(trades=request["trades"])
            book = [_key(owner, "book", book_id), _index(owner, "book"), _book_json(record)]
            book.append(kind.summarise(book_id, record).model_dump_json())
        if named := named_uploads(stored):
            records = [_key(owner, *upload) for upload in named]
            if missing := self._redis.eval(_KEEP_FOR_JOB, 0, job_id, *book, *records):
                name, _ = named[missing - 1]
                raise RequestError([FieldError("body", f"its {name} has just been deleted")])
        return stored

    def release(self, job_id: str) -> None:
        """Undo `keep_for_job` for a job that was refused."""
        self._redis.eval(_RELEASE, 0, job_id)

    def sweep(self) -> None:
        """Remove temporary records that no job needs any more."""
        self._redis.eval(_SWEEP, 0)

    def _record(self, owner: str, kind: str, upload_id: str) -> Any:
        text = self._redis.get(_key(owner, kind, upload_id))
        return None if text is None else _kind(kind).load(text)

    def _index_old_histories(self) -> None:
        """The first release kept no index. Its histories are listed after the others."""
        for key in self._redis.scan_iter("mcrisk:history:*", count=10_000):
            _, _, *owner, _ = key.split(":")
            self._redis.eval(_ADD_TO_INDEX, 0, key, _index("".join(owner), "history"))
        self._has_indexed_old_histories = True


def open_upload_store(url: str) -> UploadStore:
    """With connections of its own, which are opened when they are first needed."""
    timeouts: Any = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SOCKET_SECONDS)
    return UploadStore(Redis.from_url(keys.client_url(url), decode_responses=True, **timeouts))


def _kind(name: str) -> "UploadKind[Any]":
    from mcrisk.uploads.kinds import UPLOAD_KINDS  # loads numba, which a launcher need not

    return UPLOAD_KINDS[name]


def _book_json(record: Any) -> str:
    """Of trades that have not been checked yet."""
    try:
        return record.model_dump_json()
    except ValueError:  # half of a surrogate pair, or nesting without end
        raise RequestError([FieldError("trades", "must be plain JSON, in valid Unicode")]) from None


def _index(owner: str, kind: str) -> str:
    return owned(f"{_UPLOADS}:{kind}", owner)


def _key(owner: str, kind: str, upload_id: str) -> str:
    is_plain = upload_id.isascii() and upload_id.isalnum()  # with a colon it could be another's
    return f"{owned(f'mcrisk:{kind}', owner)}:{upload_id if is_plain else ''}"
