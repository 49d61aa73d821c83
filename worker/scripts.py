"""Every change of a job's state is one Lua script, and so is atomic."""

from worker import keys
from worker.keys import Lane

SILENCE_SECONDS = 6
"""A process that has had no heartbeat for this long is taken for dead."""
_IN_TRANSIT_SECONDS = 2
_MAX_SCANNED = 2000
_SHARE_FOR_NEW_WORK = 0.9
"""Of the store's memory. The rest lets the jobs that were accepted finish."""

_COMMON = f"""
local function now()
  local time = redis.call('TIME')
  return time[1] + time[2] / 1e6
end
local function live_processes()
  return redis.call('ZRANGEBYSCORE', '{keys.PROCESSES}', now() - {SILENCE_SECONDS}, '+inf')
end
local function count(name) redis.call('HINCRBY', '{keys.COUNTS}', name, 1) end
local function await(lane, task) redis.call('ZADD', '{keys.WAITING}' .. lane, now(), task) end
local function lack_of_room()
  local memory = redis.call('INFO', 'memory')
  local used = tonumber(string.match(memory, 'used_memory:(%d+)'))
  local most = tonumber(string.match(memory, '%smaxmemory:(%d+)'))
  local is_full = most > 0 and used > {_SHARE_FOR_NEW_WORK} * most
  return is_full and redis.error_reply('OOM no room for new work')
end
"""

_ON_A_JOB = f"""{_COMMON}
local id = ARGV[1]
local job = '{keys.JOB}' .. id
local function field(name) return redis.call('HGET', job, name) end
local function is_open()
  local status = field('status')
  return status == 'queued' or status == 'running'
end
local function announce() redis.call('PUBLISH', '{keys.CHANGES}', id .. ' ' .. field('status')) end
local function drop_work()
  for _, name in ipairs(redis.call('HKEYS', job)) do
    if name == 'plan' or name == 'run' or string.find(name, ':', 1, true) then
      redis.call('HDEL', job, name)
    end
  end
end
local function finish(status, finished_at)
  local retention = field('retention')
  redis.call('ZREM', '{keys.OPEN}', id)  -- first, since a full store refuses only a first write
  redis.call('HSET', job, 'status', status, 'finished_at', finished_at)
  drop_work()
  redis.call('EXPIRE', job, retention)
  if field('repeat_key') then redis.call('EXPIRE', field('repeat_key'), retention) end
  local index = field('index') or '{keys.INDEX}'
  redis.call('ZADD', '{keys.EXPIRING}', now() + retention, id .. ' ' .. index)
  count('ended ' .. field('kind') .. ' ' .. status)
  announce()
end
"""

CREATE = f"""{_ON_A_JOB}
local index, repeat_key, most_open = ARGV[2], ARGV[3], tonumber(ARGV[4])
local earlier = repeat_key ~= '' and redis.call('GET', repeat_key)
if earlier and redis.call('EXISTS', '{keys.JOB}' .. earlier) == 1 then return earlier end
if redis.call('ZCARD', '{keys.OPEN}') >= most_open then return nil end
local refusal = lack_of_room()
if refusal then return refusal end
redis.call('HSET', job, 'id', id, 'index', index, unpack(ARGV, 5))
if repeat_key ~= '' then
  redis.call('SET', repeat_key, id)
  redis.call('HSET', job, 'repeat_key', repeat_key)
end
local place = redis.call('INCR', '{keys.INDEX}:count')
redis.call('ZADD', index, place, id)
redis.call('ZADD', '{keys.OPEN}', place, id)
await({Lane.NEW:d}, id .. ':{keys.PLANNING}')
count('accepted ' .. field('kind'))
return id
"""

SET_IF_ROOM = f"{_COMMON}return lack_of_room() or redis.call('SET', ARGV[1], ARGV[2])"

END = f"""{_ON_A_JOB}
if not is_open() then return 0 end
if ARGV[4] then redis.call('HSET', job, 'view', ARGV[4], 'brief', ARGV[4]) end
finish(ARGV[2], ARGV[3])
return 1
"""

CLAIM = f"""{_ON_A_JOB}
local chunk, process, engine = tonumber(ARGV[2]), ARGV[3], ARGV[4]
local task, lane = id .. ':' .. chunk, chunk < 0 and {Lane.NEW:d} or {Lane.EARLY:d}
for each = 0, {max(Lane):d} do redis.call('ZREM', '{keys.WAITING}' .. each, task) end
local holder = redis.call('HGET', '{keys.HELD}', task)
if not is_open() or (holder and holder ~= process) then return nil end
if tonumber(field('format')) > {keys.FORMAT} then
  await(lane, task)
  return nil
end
local merged, made_by = tonumber(field('merged')), (field('engine') or '?') .. ' '
if merged >= 0 and made_by ~= engine .. ' ' then
  for _, other in ipairs(live_processes()) do
    if string.sub(other, 1, #made_by) == made_by then
      await({Lane.BULK:d}, task)
      return {{'pass_on'}}
    end
  end
  drop_work()
  redis.call('HDEL', job, 'view', 'brief')
  redis.call('HSET', job, 'merged', {keys.PLANNING}, 'dispatched', 0, 'restarted', 1)
  await({Lane.NEW:d}, id .. ':{keys.PLANNING}')
  count('restarted')
  return {{'restart'}}
end
if chunk >= tonumber(field('dispatched')) then return nil end
redis.call('HSET', '{keys.HELD}', task, process)
if redis.call('HSETNX', job, 'started_at', ARGV[5]) == 1 then
  redis.call('HSET', job, 'status', 'running')
  announce()
end
local step, deaths = chunk < 0 and 'plan' or 'simulate', tonumber(field('deaths:' .. chunk) or 0)
if chunk < merged or field('tally:' .. chunk) then step = 'merge' end
local names = {{'kind', 'started_at', 'restarted'}}
if step == 'plan' then names = {{'kind', 'started_at', 'restarted', 'request', 'seed', 'owner'}} end
return {{step, deaths, unpack(redis.call('HMGET', job, unpack(names)))}}
"""

RELEASE = f"""{_ON_A_JOB}
local task = id .. ':' .. ARGV[2]
if redis.call('HGET', '{keys.HELD}', task) ~= ARGV[3] then return end
redis.call('HDEL', '{keys.HELD}', task)
if ARGV[4] and is_open() then redis.call('ZADD', '{keys.WAITING}' .. ARGV[4], 0, task) end
"""

DEPOSIT = f"""{_ON_A_JOB}
local merged = tonumber(field('merged'))
if not is_open() or merged < 0 or field('engine') ~= ARGV[2] then return nil end
if ARGV[3] and tonumber(ARGV[3]) >= merged then
  redis.call('HSET', job, 'tally:' .. ARGV[3], ARGV[4])
  count('chunks')
end
if not field('tally:' .. merged) then return nil end
local reply = redis.call('HMGET', job, 'run', 'dispatched')
while true do
  local tally = field('tally:' .. (merged + #reply - 2))
  if not tally then return reply end
  reply[#reply + 1] = tally
end
"""

COMMIT = f"""{_ON_A_JOB}
local engine, before, after = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if not is_open() or tonumber(field('merged')) ~= before then return 0 end
if before >= 0 and field('engine') ~= engine then return 0 end
redis.call('HSET', job, 'merged', after, 'engine', engine, unpack(ARGV, 7))
for chunk = before, after - 1 do
  redis.call('HDEL', job, 'tally:' .. chunk, 'deaths:' .. chunk)
end
for chunk, lane in string.gmatch(ARGV[6], '(%d+)=(%d)') do await(lane, id .. ':' .. chunk) end
if ARGV[5] ~= '' then finish('succeeded', ARGV[5]) else announce() end
return 1
"""

ADOPT = f"""{_ON_A_JOB}
if not is_open() then
  local expiry = now() + redis.call('TTL', job)
  redis.call('ZADD', '{keys.EXPIRING}', 'NX', expiry, id .. ' {keys.INDEX}')
elseif redis.call('ZADD', '{keys.OPEN}', ARGV[2], id) == 1 then
  await({Lane.NEW:d}, id .. ':{keys.PLANNING}')
end
"""

BEAT = f"""{_COMMON}
local alive = tonumber(ARGV[1])
for i = 2, #ARGV do
  redis.call('ZADD', '{keys.PROCESSES}', i - 1 <= alive and now() or 0, ARGV[i])
end
redis.call('ZREMRANGEBYSCORE', '{keys.PROCESSES}', '-inf', now() - {SILENCE_SECONDS})
"""

LIVE = f"{_COMMON}return live_processes()"

# A lane is first in, first out. So if more tasks wait than it has messages, the oldest are the ones
# whose messages are gone, perhaps only to a process that is about to claim them. A wrong guess only
# sends a task twice. A task that was handed back has the time 0.
SWEEP = f"""{_COMMON}
local live, lost, missed = {{}}, {{}}, {{}}
local function resend(lane, task, cause)
  await(lane, task)
  count('resent')
  lost[#lost + 1] = {{lane, task, cause}}
end
for lane, list in ipairs({{{", ".join(repr(lane.list_key) for lane in Lane)}}}) do
  local waiting = '{keys.WAITING}' .. (lane - 1)
  local missing = math.min(redis.call('ZCARD', waiting) - redis.call('LLEN', list), 500)
  if missing > 0 then
    local oldest = redis.call('ZRANGE', waiting, 0, missing - 1, 'WITHSCORES')
    for i = 1, #oldest, 2 do
      local since = tonumber(redis.call('HGET', '{keys.MISSED}', oldest[i]) or now())
      if tonumber(oldest[i + 1]) == 0 then
        resend(lane - 1, oldest[i], 'it was handed back')
      elseif since <= now() - {_IN_TRANSIT_SECONDS} then
        resend(lane - 1, oldest[i], 'its message was lost')
      else
        missed[oldest[i]] = since
      end
    end
  end
end
redis.call('DEL', '{keys.MISSED}')
for task, since in pairs(missed) do redis.call('HSET', '{keys.MISSED}', task, since) end
for _, process in ipairs(live_processes()) do live[process] = true end
local held = redis.call('HGETALL', '{keys.HELD}')
for i = 1, #held, 2 do
  if not live[held[i + 1]] then
    redis.call('HDEL', '{keys.HELD}', held[i])
    local id, chunk = string.match(held[i], '(.+):(.+)')
    if redis.call('ZSCORE', '{keys.OPEN}', id) then
      redis.call('HINCRBY', '{keys.JOB}' .. id, 'deaths:' .. chunk, 1)
      resend(tonumber(chunk) < 0 and {Lane.NEW:d} or {Lane.EARLY:d}, held[i], 'its process died')
    end
  end
end
local expired = redis.call('ZRANGEBYSCORE', '{keys.EXPIRING}', 0, now(), 'LIMIT', 0, 2000)
for _, entry in ipairs(expired) do
  local id, index = string.match(entry, '(%S+) (%S+)')
  redis.call('ZREM', index, id)
  redis.call('ZREM', '{keys.EXPIRING}', entry)
end
return lost
"""

# The place at which to go on, or 0 at the end, then the ids.
LIST = f"""
local index, before, status, kind, limit = ARGV[1], ARGV[2], ARGV[3], ARGV[4], tonumber(ARGV[5])
local source = (status == 'queued' or status == 'running') and '{keys.OPEN}' or index
local found, scanned, last = {{0}}, 0, 0
while scanned < {_MAX_SCANNED} do
  local page = redis.call('ZREVRANGEBYSCORE', source, before, 0, 'WITHSCORES', 'LIMIT', 0, 100)
  if #page == 0 then return found end
  for i = 1, #page, 2 do
    local job = redis.call('HMGET', '{keys.JOB}' .. page[i], 'status', 'kind', 'index')
    local matches = (status == '' or job[1] == status) and (kind == '' or job[2] == kind)
    if job[1] and matches and (job[3] or '{keys.INDEX}') == index then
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
