"""The Lua scripts that hand tasks to worker processes, and find the tasks that were lost.

There is one Celery message for each waiting task, but a message only wakes a process. The store
chooses the task, since a first-in, first-out queue would let one API key's backlog starve the rest:

1. the owner whose tasks occupy the fewest processes, and among those, the one that has lately used
   the least worker time;
2. that owner's first lane that has a task, and the oldest task in it.
"""

from worker import keys
from worker.keys import PLANNING, Lane
from worker.scripts import COMMON, ON_A_JOB, SILENCE_SECONDS

_USAGE_HALF_LIFE_SECONDS = 2
"""Past use of the workers fades this fast. It is also how long a newcomer has the first claim."""
_USAGE_LIFE_SECONDS = 30 * _USAGE_HALF_LIFE_SECONDS
"""By then it has faded to nothing, and its key expires."""
_IN_TRANSIT_SECONDS = 0.5
"""A task is stored just before its message is sent, so one this young may not have it yet."""
_LOST_SECONDS = 2
"""Messages are taken for lost once they have been missing at every sweep for this long."""
_LATER_FORMAT_SECONDS = 2
"""How long a task is set aside when its job is in a format that this release cannot read."""
_HELD_UP_SECONDS = 0.3
"""A new job that has waited this long, which is over a chunk's time, has found no process free."""
_SHORT_LINE = 3
"""Up to this many new jobs of one owner are a user waiting for an answer; more are a batch."""
_MAX_RESENT = 500
_MAX_EXPIRED = 2000
"""With `_MAX_RESENT`, this bounds one sweep, during which Redis serves nobody else."""

_LANES = ", ".join(f"{lane:d}" for lane in Lane)

_USAGE = f"""
local function split(task) return string.match(task, '(.+):(.+)') end
local function recent_usage(owner)
  local usage = redis.call('HMGET', '{keys.USAGE}' .. owner, 'seconds', 'as_of')
  if not usage[1] then return 0 end
  return usage[1] * 0.5 ^ (math.max(now() - usage[2], 0) / {_USAGE_HALF_LIFE_SECONDS})
end
"""

_CHOICE = f"""{_USAGE}
local function each_owners_next_task()
  local found, time = {{}}, now()
  for _, owner in ipairs(waiting_owners()) do
    for _, lane in ipairs({{{_LANES}}}) do
      local task, due = unpack(redis.call('ZRANGE', waiting_set(owner, lane), 0, 0, 'WITHSCORES'))
      -- Any further ahead, a task was not set aside: the clock was set back.
      if task and (due - time <= 0 or due - time > {_LATER_FORMAT_SECONDS}) then
        found[#found + 1] = {{owner = owner, lane = lane, task = task}}
        break
      end
    end
  end
  return found
end
local function fairest(candidates)
  if #candidates < 2 then return candidates[1] end
  local occupied = {{}}
  for _, task in ipairs(redis.call('HKEYS', '{keys.HELD}')) do
    local owner = owner_of((split(task)))
    occupied[owner] = (occupied[owner] or 0) + 1
  end
  for _, each in ipairs(candidates) do
    each.processes, each.usage = occupied[each.owner] or 0, recent_usage(each.owner)
  end
  table.sort(candidates, function(a, b)
    if a.processes ~= b.processes then return a.processes < b.processes end
    return a.usage < b.usage
  end)
  return candidates[1]
end
local function bulk_task_of(job_id)
  local owner = owner_of(job_id)
  local window = redis.call('HMGET', '{keys.JOB}' .. job_id, 'merged', 'dispatched')
  for chunk = window[1] or 0, (window[2] or 0) - 1 do
    local task = job_id .. ':' .. chunk
    if redis.call('ZSCORE', waiting_set(owner, {Lane.BULK:d}), task) then
      return {{owner = owner, lane = {Lane.BULK:d}, task = task}}
    end
  end
end
"""

_CLAIM = f"""
local task = id .. ':' .. chunk
for _, lane in ipairs({{{_LANES}}}) do
  -- Earlier releases keep every owner's tasks in the empty owner's sets.
  if owner ~= '' then redis.call('ZREM', waiting_set('', lane), task) end
  redis.call('ZREM', waiting_set(owner, lane), task)
end
local holder = redis.call('HGET', '{keys.HELD}', task)
if not is_open() or (holder and holder ~= process) then return nil end
if tonumber(field('format')) > {keys.FORMAT} then
  enqueue(id, chunk, {Lane.EARLY:d}, now() + {_LATER_FORMAT_SECONDS})
  return nil
end
local merged, planned_by = tonumber(field('merged')), (field('engine') or '?') .. ' '
if merged >= 0 and planned_by ~= engine .. ' ' then
  for _, other in ipairs(live_processes()) do
    if string.sub(other, 1, #planned_by) == planned_by then
      enqueue(id, chunk, {Lane.BULK:d})  -- in an earlier lane it would starve this engine's jobs
      return {{'other_version', id, chunk, owner}}
    end
  end
  drop_working_state()
  redis.call('HDEL', job, 'view', 'brief')
  redis.call('HSET', job, 'merged', {PLANNING}, 'dispatched', 0, 'restarted', 1)
  enqueue(id, {PLANNING}, {Lane.NEW:d})
  count('restarted')
  return {{'restart', id, chunk, owner}}
end
if chunk >= tonumber(field('dispatched')) then return nil end
redis.call('HSET', '{keys.HELD}', task, process)
if redis.call('HSETNX', job, 'started_at', started_at) == 1 then
  redis.call('HSET', job, 'status', 'running')
  announce()
end
local step, deaths = chunk < 0 and 'plan' or 'simulate', tonumber(field('deaths:' .. chunk) or 0)
if chunk < merged or has('tally:' .. chunk) then step = 'merge' end
local names = {{'kind', 'started_at', 'restarted', 'max_megabytes'}}
if step == 'plan' then names = {{'kind', 'started_at', 'restarted', 'max_megabytes',
                                'max_hours', 'unchecked', 'request', 'seed'}} end
return {{step, id, chunk, owner_of(id), deaths, unpack(redis.call('HMGET', job, unpack(names)))}}
"""

CLAIM = f"""{ON_A_JOB}
local process, engine, started_at = ARGV[2], ARGV[3], ARGV[4]
local chunk, owner = tonumber(ARGV[5]), owner_of(id)
{_CLAIM}"""
"""Take one task by name. Takes the job's id, the process, its engine, the time and the chunk. Gives
the fields of a `Claim`, or nil if the task is not needed or another process holds it."""

CLAIM_NEXT = f"""{ON_A_JOB}{_CHOICE}
local process, engine, started_at, new_jobs_only = ARGV[2], ARGV[3], ARGV[4], ARGV[5] == '1'
local candidates, eligible = each_owners_next_task(), {{}}
for _, each in ipairs(candidates) do
  if each.lane == {Lane.NEW:d} or not new_jobs_only then eligible[#eligible + 1] = each end
end
local chosen = fairest(eligible)
if not chosen then
  if #candidates == 0 then return nil end
  local other_id, other_chunk = split(candidates[1].task)
  return {{'other_process', other_id, tonumber(other_chunk)}}
end
if id ~= '' and chosen.lane == {Lane.BULK:d} then chosen = bulk_task_of(id) or chosen end
local owner, chunk = chosen.owner
id, chunk = split(chosen.task)
job, chunk = '{keys.JOB}' .. id, tonumber(chunk)
{_CLAIM}"""
"""Take the task whose turn it is. Takes the id of a job to prefer among long ones (or nothing), the
process, its engine, the time, and 1 if it takes new jobs only. Gives what `CLAIM` does."""

RELEASE = f"""{ON_A_JOB}{_USAGE}
local chunk, process, owner, seconds, undone = unpack(ARGV, 2)
local task = id .. ':' .. chunk
if redis.call('HGET', '{keys.HELD}', task) == process then
  redis.call('HDEL', '{keys.HELD}', task)
  if undone == '1' and is_open() then enqueue(id, chunk, {Lane.EARLY:d}, 0) end
end
if owner ~= '' then
  local usage = '{keys.USAGE}' .. owner
  redis.call('HSET', usage, 'seconds', recent_usage(owner) + seconds, 'as_of', now())
  redis.call('EXPIRE', usage, {_USAGE_LIFE_SECONDS})
end
"""
"""Let go of a task, and charge its time to its owner. Takes the job's id, the chunk, the process,
the owner, the seconds, and 1 if the task is left undone: it then waits at the head of its lane."""

IS_A_NEW_JOB_HELD_UP = f"""{COMMON}
for _, owner in ipairs(waiting_owners()) do
  local line = waiting_set(owner, {Lane.NEW:d})
  local held_up = redis.call('ZCOUNT', line, 0, now() - {_HELD_UP_SECONDS})
  if held_up > 0 and redis.call('ZCARD', line) <= {_SHORT_LINE} then return 1 end
end
return 0
"""
"""Gives 1 if a new job, other than one of a batch, waits because every process is busy."""

HEARTBEAT = f"""{COMMON}
local alive = tonumber(ARGV[1])
for i = 2, #ARGV do
  redis.call('ZADD', '{keys.PROCESSES}', i - 1 <= alive and now() or 0, ARGV[i])
end
redis.call('ZREMRANGEBYSCORE', '{keys.PROCESSES}', '-inf', now() - {SILENCE_SECONDS})
redis.call('ZREMRANGEBYSCORE', '{keys.PROCESSES}', now() + {SILENCE_SECONDS}, '+inf')
"""
"""Record which processes live. Takes how many do, then those, then those that have died."""

SWEEP = f"""{COMMON}{_USAGE}
local to_send, owners = {{}}, waiting_owners()
local function send_again(lane, task, cause)
  count('resent')
  to_send[#to_send + 1] = {{lane, task, cause}}
end

local function count_lost_messages()
  local missing = 0
  for place, list in ipairs({{{", ".join(repr(lane.list_key) for lane in Lane)}}}) do
    missing = missing - redis.call('LLEN', list)
    for _, owner in ipairs(owners) do
      local waiting = waiting_set(owner, place - 1)
      local too_young = redis.call(
        'ZCOUNT', waiting, now() - {_IN_TRANSIT_SECONDS}, now() + {_LATER_FORMAT_SECONDS})
      missing = missing + redis.call('ZCARD', waiting) - too_young
    end
  end
  local before = redis.call('HMGET', '{keys.SHORTFALL}', 'count', 'since')
  local since = tonumber(before[2] or now())
  missing = math.min(missing, tonumber(before[1] or {_MAX_RESENT}))
  redis.call('DEL', '{keys.SHORTFALL}')
  if missing <= 0 or math.abs(now() - since) >= {_LOST_SECONDS} then return missing end
  redis.call('HSET', '{keys.SHORTFALL}', 'count', missing, 'since', since)
  return 0
end

local function replace_lost_messages()
  local lost = count_lost_messages()
  for _, lane in ipairs({{{_LANES}}}) do
    for _, owner in ipairs(owners) do
      if #to_send >= lost then return end
      local oldest = redis.call('ZRANGE', waiting_set(owner, lane), 0, lost - #to_send - 1)
      for _, task in ipairs(oldest) do send_again(lane, task, 'its message was lost') end
    end
  end
end

local function requeue_tasks_of_dead_processes()
  local live, held = {{}}, redis.call('HGETALL', '{keys.HELD}')
  for _, process in ipairs(live_processes()) do live[process] = true end
  for i = 1, #held, 2 do
    if not live[held[i + 1]] then
      redis.call('HDEL', '{keys.HELD}', held[i])
      local id, chunk = split(held[i])
      if redis.call('ZSCORE', '{keys.OPEN}', id) then
        redis.call('HINCRBY', '{keys.JOB}' .. id, 'deaths:' .. chunk, 1)
        enqueue(id, chunk, {Lane.EARLY:d})
        send_again({Lane.EARLY:d}, held[i], 'its process died')
      end
    end
  end
end

local function forget_idle_owners()
  for _, owner in ipairs(owners) do
    local sets = {{}}
    for place, lane in ipairs({{{_LANES}}}) do sets[place] = waiting_set(owner, lane) end
    if redis.call('EXISTS', unpack(sets)) == 0 then
      redis.call('SREM', '{keys.WAITING_OWNERS}', owner)
    end
  end
end

local function unlist_expired_jobs()
  local due = redis.call('ZRANGEBYSCORE', '{keys.EXPIRING}', 0, now(), 'LIMIT', 0, {_MAX_EXPIRED})
  for _, entry in ipairs(due) do
    local id, index = string.match(entry, '(%S+) (%S+)')
    redis.call('ZREM', index, id)
    redis.call('ZREM', '{keys.EXPIRING}', entry)
  end
end

replace_lost_messages()
requeue_tasks_of_dead_processes()
forget_idle_owners()
unlist_expired_jobs()
return to_send
"""
"""The upkeep that every worker does each second. Gives the lane, the task and the cause for each
message that must be sent again. A wrong guess only wakes a process for nothing."""
