/**
 * All that the tier does in Redis, as one script, so that each step is atomic. The layout and the
 * rules are in docs/redis-format.md.
 *
 * KEYS[1] is a type's log. The keys of its records are derived from that one, and so have its hash
 * tag and any prefix that the client adds. Replies hold only arrays, text and integers, which
 * RESP2 and RESP3 deliver alike.
 */
export const SCRIPT = `
local log, operation, shape = KEYS[1], ARGV[1], 'shape:' .. ARGV[2]
local base = string.sub(log, 1, -4)
local MAX_TOMBSTONES, LOG_LIFE = 100000, 3600000
local HEADERS, SEAL_LENGTH = 4, 11

local function text(number) return string.format('%.0f', number) end

local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)

-- A log that was restored from disk or from a replica may lack invalidations. It is told by its
-- origin, the server's replication id, which changes with each restart and failover.
local info = redis.pcall('INFO', 'replication')
local origin = 'origin:' .. (type(info) == 'string' and string.match(info, 'master_replid:(%x+)') or '')

-- Headers have negative scores, so they rank before all tombstones.
local function setHeader(name, value) redis.call('ZADD', log, text(-1 - value), name) end

local epoch, clock, floor, turn, ownTurn
local headers = redis.pcall('ZMSCORE', log, origin, 'clock', 'floor', 'turn', shape)
if headers[1] and headers[2] and headers[3] and headers[4] then
  epoch, clock, floor, turn = -1 - headers[1], -1 - headers[2], -1 - headers[3], -1 - headers[4]
  ownTurn = tonumber(headers[5]) == clock
elseif operation ~= 'write' then
  epoch, clock, floor, turn = micros, 0, 0, 0
  redis.call('UNLINK', log)
  setHeader(origin, epoch)
  for _, name in ipairs({ 'clock', 'floor', 'turn' }) do setHeader(name, 0) end
  redis.call('PEXPIRE', log, LOG_LIFE)
end

local function keepLog(life)
  redis.call('PEXPIRE', log, text(math.max(life, redis.call('PTTL', log))))
end

local function words(list)
  local all = {}
  for word in string.gmatch(list, '[^,]+') do all[#all + 1] = word end
  return all
end

-- The one rule: what was read at a clock is current if none of its marks has been set since.
local function isCurrent(itsEpoch, itsClock, marks)
  if itsEpoch ~= epoch or itsClock > clock then return false end
  if itsClock == clock then return true end
  -- The marks of a cache with other keys mean nothing here, so each of them counts as "all".
  if itsClock < floor or not ownTurn or itsClock < turn then return false end
  marks = words(marks)
  for from = 1, #marks, 1000 do
    local to = math.min(from + 999, #marks)
    for _, setAt in ipairs(redis.call('ZMSCORE', log, unpack(marks, from, to))) do
      if setAt and tonumber(setAt) > itsClock then return false end
    end
  end
  return true
end

-- The format number and a checksum.
local function sealOf(name, record)
  return '1 ' .. string.sub(redis.sha1hex(name .. record), 1, 8) .. ' '
end

local function fetch(name)
  -- Unlike GET, MGET does not fail on a key of another type.
  local stored = redis.call('MGET', base .. name)[1]
  local record = stored and string.sub(stored, SEAL_LENGTH + 1)
  if not record or string.sub(stored, 1, SEAL_LENGTH) ~= sealOf(name, record) then return nil end
  local itsEpoch, itsClock, began, loadedAt, expiresAt, marks, refs, body =
    string.match(record, '^(%d+) (%d+) (%d+) (%d+) (%d+) (%S+) (%S*) ()%S')
  if not body then return nil end
  return {
    epoch = tonumber(itsEpoch), clock = tonumber(itsClock), began = tonumber(began),
    loadedAt = tonumber(loadedAt), expiresAt = tonumber(expiresAt),
    marks = marks, refs = refs, body = string.sub(record, body),
  }
end

local function isValid(record)
  return record and record.expiresAt > now and isCurrent(record.epoch, record.clock, record.marks)
end

-- How many more rows of lists this read may give.
local rowsLeft

-- Gives age, ttl and rows, or nothing for a miss.
local function answer(name)
  local head = fetch(name)
  if not isValid(head) then return {} end
  local reply, loadedAt, expiresAt = { 0, 0 }, head.loadedAt, head.expiresAt
  if head.body ~= '*' then
    reply[3] = head.body
  else
    local refs = words(head.refs)
    if #refs > 1 then
      if #refs > rowsLeft then return {} end
      rowsLeft = rowsLeft - #refs
    end
    for at, ref in ipairs(refs) do
      local row = fetch(ref)
      if not row or row.body == '*' then return {} end
      -- The head has the marks of the rows that were loaded with it.
      local checked = row.epoch == head.epoch and row.began == head.began
      if not (checked or isValid(row)) then return {} end
      loadedAt, expiresAt = math.min(loadedAt, row.loadedAt), math.min(expiresAt, row.expiresAt)
      reply[at + 2] = row.body
    end
  end
  reply[1], reply[2] = math.max(now - loadedAt, 0), expiresAt - now
  return reply
end

if operation == 'read' then
  local reply = { text(epoch), text(clock), text(micros) }
  rowsLeft = tonumber(ARGV[3])
  for at = 4, #ARGV do reply[at] = answer(ARGV[at]) end
  return reply
end

if operation == 'write' then
  local itsEpoch, itsClock, began = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
  local loadedAt = math.min(tonumber(ARGV[6]), now)
  local fromLoad = table.concat({ ARGV[3], ARGV[4], ARGV[5], text(loadedAt) }, ' ')
  local refused, longest = {}, 0
  for at = 7, #ARGV, 5 do
    local name, ttl, marks, refs, body = unpack(ARGV, at, at + 4)
    local current = isCurrent(itsEpoch, itsClock, marks)
    refused[#refused + 1] = current and '0' or '1'
    local held = current and fetch(name)
    local superseded = held and held.began > began and held.began <= micros and isValid(held)
    if current and not superseded then
      -- Counted from the load, so that a write which arrives late gains no time.
      local left = loadedAt + ttl - now
      if left > 0 then
        local record = table.concat({ fromLoad, text(loadedAt + ttl), marks, refs, body }, ' ')
        redis.call('SET', base .. name, sealOf(name, record) .. record, 'PX', text(left))
        longest = math.max(longest, left)
      else
        redis.call('UNLINK', base .. name)
      end
    end
  end
  if longest > LOG_LIFE then keepLog(longest) end
  return table.concat(refused)
end

-- This comes first, since a full Redis lets a script go on once it has written anything.
keepLog(LOG_LIFE)

if operation == 'invalidate' then
  if not ownTurn then setHeader('turn', clock) end
  clock = clock + 1
  setHeader('clock', clock)
  redis.call('ZADD', log, text(clock), shape)
  for at = 5, #ARGV do
    if ARGV[at] == '*' then floor = clock else redis.call('ZADD', log, text(clock), ARGV[at]) end
  end
  -- The floor rises over the tombstones that go.
  local last = redis.call('ZCARD', log) - MAX_TOMBSTONES - 1
  if last >= HEADERS then
    floor = math.max(floor, tonumber(redis.call('ZRANGE', log, last, last, 'WITHSCORES')[2]))
    redis.call('ZREMRANGEBYRANK', log, HEADERS, last)
  end
  setHeader('floor', floor)
end

-- An invalidation and a heartbeat both end in a message.
redis.call('PUBLISH', ARGV[3], table.concat({ '1', text(epoch), text(clock), ARGV[4] }, ' '))
return { text(epoch), text(clock) }
`;
