"""Lists an owner's jobs, newest first, from the index that `keys.INDEX` names."""

from dataclasses import dataclass

from worker import keys

_MAX_SCANNED = 2000
"""Jobs looked at for one page, since Redis does nothing else while a script runs."""
_BATCH = 100


@dataclass(frozen=True)
class JobFilter:
    """Which jobs to list. An empty field matches every job."""

    status: str = ""
    kind: str = ""
    label: str = ""
    """A part of the job's label, in any letter case."""


def label_fields(label: str | None) -> dict[str, str]:
    """A label as fields of a job's hash. Lua can fold only ASCII, so both forms are kept."""
    return {} if label is None else {"label": label, "label_folded": label.casefold()}


LIST = f"""
local index, before, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])
local status, kind, label = ARGV[4], ARGV[5], ARGV[6]
local function matches(id)
  local job = redis.call('HMGET', '{keys.JOB}' .. id, 'status', 'kind', 'index', 'label_folded')
  return job[1] and (job[3] or '{keys.INDEX}') == index
    and (status == '' or job[1] == status) and (kind == '' or job[2] == kind)
    and string.find(job[4] or '', label, 1, true)
end
local source = (status == 'queued' or status == 'running') and '{keys.OPEN}' or index
local found, scanned, last = {{0}}, 0, 0
while scanned < {_MAX_SCANNED} do
  local page = redis.call('ZREVRANGEBYSCORE', source, before, 0, 'WITHSCORES', 'LIMIT', 0, {_BATCH})
  if #page == 0 then return found end
  for i = 1, #page, 2 do
    if matches(page[i]) then
      if #found > limit then
        found[1] = last
        return found
      end
      found[#found + 1] = {{page[i], page[i + 1]}}
    end
    last, before, scanned = page[i + 1], '(' .. page[i + 1], scanned + 1
  end
end
found[1] = last
return found
"""
"""Returns the next page's cursor, or 0 at the end, then each job's id and cursor. A cursor is a
job's score in the index: its number in the order of creation."""
