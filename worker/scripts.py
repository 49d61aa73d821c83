"""The Lua scripts that change a job's state. Redis runs a script atomically.

Those that hand tasks to processes are in `worker.scheduling`.
"""

from worker import keys
from worker.keys import Lane

SILENCE_SECONDS = 6
"""A process that has had no heartbeat for this long is taken for dead."""
_SHARE_FOR_NEW_WORK = 0.9
"""New jobs and uploads may fill this share of the store. The rest lets accepted jobs finish."""

COMMON = f"""
local function now()
  local time = redis.call('TIME')
  return time[1] + time[2] / 1e6
end
local function live_processes()
  -- A heartbeat from the future is as stale: the clock was set back, or the data was moved.
  local time, silence = now(), {SILENCE_SECONDS}
  return redis.call('ZRANGEBYSCORE', '{keys.PROCESSES}', time - silence, time + silence)
end
local function count(name) redis.call('HINCRBY', '{keys.COUNTS}', name, 1) end
local function waiting_set(owner, lane)
  return '{keys.WAITING}' .. lane .. (owner == '' and '' or ':' .. owner)
end
local function waiting_owners()
  local owners = redis.call('SMEMBERS', '{keys.WAITING_OWNERS}')
  owners[#owners + 1] = ''
  return owners
end
local function owner_of(id) return redis.call('HGET', '{keys.JOB}' .. id, 'owner') or '' end
local function enqueue(id, chunk, lane, due)
  local owner = owner_of(id)
  redis.call('ZADD', waiting_set(owner, lane), due or now(), id .. ':' .. chunk)
  if owner ~= '' then redis.call('SADD', '{keys.WAITING_OWNERS}', owner) end
end
local function lack_of_room()
  local memory = redis.call('INFO', 'memory')
  local used = tonumber(string.match(memory, 'used_memory:(%d+)'))
  local most = tonumber(string.match(memory, '%smaxmemory:(%d+)'))
  local is_full = most > 0 and used > {_SHARE_FOR_NEW_WORK} * most
  return is_full and redis.error_reply('OOM no room for new work')
end
"""
"""Functions that any script may begin with."""

ON_A_JOB = f"""{COMMON}
local id = ARGV[1]
local job = '{keys.JOB}' .. id
local function field(name) return redis.call('HGET', job, name) end
local function has(name) return redis.call('HEXISTS', job, name) == 1 end
local function its_index() return field('index') or '{keys.INDEX}' end
local function is_open()
  local status = field('status')
  return status == 'queued' or status == 'running'
end
local function announce() redis.call('PUBLISH', '{keys.CHANGES}', id .. ' ' .. field('status')) end
local function drop_working_state()
  for _, name in ipairs(redis.call('HKEYS', job)) do
    if name == 'plan' or name == 'run' or string.find(name, ':', 1, true) then
      redis.call('HDEL', job, name)
    end
  end
end
local function expire_in(seconds)
  local repeat_key, entry = field('repeat_key'), id .. ' ' .. its_index()
  local milliseconds = string.format('%d', 1000 * seconds)
  if repeat_key then redis.call('PEXPIRE', repeat_key, milliseconds) end
  redis.call('PEXPIRE', job, milliseconds)
  redis.call('ZADD', '{keys.EXPIRING}', now() + seconds, entry)
end
local function note_end()
  count('ended ' .. field('kind') .. ' ' .. field('status'))
  expire_in(field('retention'))
end
local function finish(status, finished_at)
  redis.call('ZREM', '{keys.OPEN}', id)  -- first, since a full store refuses only a first write
  redis.call('HSET', job, 'status', status, 'finished_at', finished_at)
  drop_working_state()
  note_end()
  announce()
end
"""
"""Functions for a script whose first argument is a job's id."""

CREATE = f"""{ON_A_JOB}
local index, repeat_key, most_open = ARGV[2], ARGV[3], tonumber(ARGV[4])
local earlier = repeat_key ~= '' and redis.call('GET', repeat_key)
if earlier and redis.call('EXISTS', '{keys.JOB}' .. earlier) == 1 then return earlier end
if redis.call('ZCARD', '{keys.OPEN}') >= most_open
  and redis.call('ZINTERCARD', 2, '{keys.OPEN}', index, 'LIMIT', most_open) >= most_open
then return nil end
local refusal = lack_of_room()
if refusal then return refusal end
redis.call('HSET', job, 'id', id, 'index', index, unpack(ARGV, 5))
if repeat_key ~= '' then
  redis.call('SET', repeat_key, id)
  redis.call('HSET', job, 'repeat_key', repeat_key)
end
local place = redis.call('INCR', '{keys.INDEX}:count')
redis.call('ZADD', index, place, id)
count('accepted ' .. field('kind'))
if is_open() then
  redis.call('ZADD', '{keys.OPEN}', place, id)
  enqueue(id, {keys.PLANNING}, has('unchecked') and {Lane.EARLY:d} or {Lane.NEW:d})
else
  note_end()
end
return id
"""
"""Store a new job, which may have ended already. Takes its id, its owner's index, its idempotency
key, the most open jobs that an owner may have, then its fields and their values. Gives the id, or
that of an earlier job with this idempotency key, or nil if the owner has too many open jobs."""

SET_IF_ROOM = f"{COMMON}return lack_of_room() or redis.call('SET', ARGV[1], ARGV[2])"
"""Set a key to a value, unless the store is too full for new work."""

END = f"""{ON_A_JOB}
if not is_open() then return 0 end
redis.call('ZREM', '{keys.OPEN}', id)  -- first, since a full store refuses only a first write
if ARGV[4] then redis.call('HSET', job, 'view', ARGV[4], 'brief', ARGV[5]) end
finish(ARGV[2], ARGV[3])
return 1
"""
"""Cancel or fail a job. Takes its id, the status, the time and, for a failure, its view and
its brief. Gives 1 if the job was open."""

DELETE = f"""{ON_A_JOB}
if not field('status') then return 0 end
if is_open() then finish('cancelled', ARGV[2]) end
local repeat_key = field('repeat_key')
if repeat_key then redis.call('DEL', repeat_key) end
redis.call('ZREM', its_index(), id)
redis.call('ZREM', '{keys.EXPIRING}', id .. ' ' .. its_index())
return redis.call('DEL', job)
"""
"""Remove a job, cancelling it first if it is open. Takes its id and the time. Gives 1 if it
existed."""

DEPOSIT = f"""{ON_A_JOB}
local merged = tonumber(field('merged'))
if not is_open() or merged < 0 or field('engine') ~= ARGV[2] then return nil end
if ARGV[3] and tonumber(ARGV[3]) >= merged then
  redis.call('HSET', job, 'tally:' .. ARGV[3], ARGV[4])
  count('chunks')
end
if not has('tally:' .. merged) then return nil end
local reply = redis.call('HMGET', job, 'run', 'dispatched')
while true do
  local tally = field('tally:' .. (merged + #reply - 2))
  if not tally then return reply end
  reply[#reply + 1] = tally
end
"""
"""Keep a chunk's tally. Takes the job's id, the engine and, optionally, the chunk and its tally.
Gives the run, the count of dispatched chunks and the tallies that are next to merge, or nil."""

COMMIT = f"""{ON_A_JOB}
local engine, before, after = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if not is_open() or tonumber(field('merged')) ~= before then return 0 end
if before >= 0 and field('engine') ~= engine then return 0 end
redis.call('HSET', job, 'merged', after, 'engine', engine, unpack(ARGV, 7))
for chunk = before, after - 1 do
  redis.call('HDEL', job, 'tally:' .. chunk, 'deaths:' .. chunk)
end
for chunk, lane in string.gmatch(ARGV[6], '(%d+)=(%d)') do enqueue(id, chunk, lane) end
if ARGV[5] ~= '' then finish('succeeded', ARGV[5]) else announce() end
return 1
"""
"""Store a job's progress. Takes its id, the engine, its merged count before and after, the time if
it has succeeded, `<chunk>=<lane>` for each new task, then fields and their values. Gives 0, and
changes nothing, if the count was no longer the one before."""

ADOPT = f"""{ON_A_JOB}
if not is_open() then
  local expiry = now() + redis.call('TTL', job)
  redis.call('ZADD', '{keys.EXPIRING}', 'NX', expiry, id .. ' {keys.INDEX}')
elseif redis.call('ZADD', '{keys.OPEN}', ARGV[2], id) == 1 then
  enqueue(id, {keys.PLANNING}, {Lane.NEW:d})
end
"""
"""Enter a job from the earliest releases in the open or the expiring set, which they did not keep.
Takes its id and its place in the index."""

SHORTEN_RETENTION = f"""{ON_A_JOB}
local old, new = tonumber(field('retention')), tonumber(ARGV[2])
if not old or old <= new then return end
local left = redis.call('PTTL', job) / 1000
redis.call('HDEL', job, 'retention')  -- first, since a full store refuses only a first write
redis.call('HSET', job, 'retention', new)
if left >= 0 then expire_in(left - (old - new)) end
"""
"""Keep a job for no more than so many seconds after its end. Takes its id and the seconds."""

LIVE = f"{COMMON}return live_processes()"
"""Gives the worker processes that have a recent heartbeat."""

COUNT_WAITING = f"""{COMMON}
local totals = {{}}
for _, owner in ipairs(waiting_owners()) do
  for lane = 0, {max(Lane):d} do
    totals[lane + 1] = (totals[lane + 1] or 0) + redis.call('ZCARD', waiting_set(owner, lane))
  end
end
return totals
"""
"""Gives the number of waiting tasks in each lane, over all owners."""
