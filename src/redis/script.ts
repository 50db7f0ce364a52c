/** The most bytes of records that one call carries, and so the size of the largest record. */
export const CALL_BYTES = 1024 * 1024;

/**
 * All that the tier does in Redis, as one script, so that each step is atomic. The layout and the
 * rules are in docs/internals/redis-format.md.
 *
 * It touches only the keys that it is given, since those are all that a cluster redirects while a
 * slot moves. Replies hold only arrays, text and integers, which RESP2 and RESP3 deliver alike.
 */
export const SCRIPT = `
local operation = ARGV[1]
local MAX_TOMBSTONES, LOG_LIFE, CALL_BYTES = 100000, 3600000, ${CALL_BYTES}
local HEADERS, SEAL_LENGTH, TIMES_LENGTH, REVISION = 4, 11, 100, ':revision'
local unpack = table.unpack or unpack

local function text(number) return string.format('%.0f', number) end

if operation == 'ping' then return 0 end

if operation == 'bulletin' then
  local revision = text(tonumber(redis.call('ZMSCORE', KEYS[1], REVISION)[1] or 0))
  if revision == ARGV[2] then return { revision, {} } end
  redis.call('PEXPIRE', KEYS[1], LOG_LIFE)
  return { revision, redis.call('ZRANGE', KEYS[1], 0, -1, 'WITHSCORES') }
end

local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local microsText = text(micros)
local now = math.floor(micros / 1000)

-- The bulletin only gives hints, so no failure of it may fail an invalidation.
local function post(bulletin, ...)
  local added = redis.pcall('ZADD', bulletin, ...)
  if type(added) == 'number' and added > 0 then redis.call('PEXPIRE', bulletin, LOG_LIFE) end
end

if operation == 'post' then
  -- A full Redis lets a script go on once it has written anything.
  redis.call('PEXPIRE', KEYS[1], LOG_LIFE)
  -- Posts of several processes may come in any order.
  post(KEYS[1], 'GT', unpack(ARGV, 2))
  post(KEYS[1], microsText, REVISION)
  return 0
end

-- Any further keys are records of this log, with its hash tag and any prefix that the client adds.
local log, shape = KEYS[1], 'shape:' .. ARGV[2]
local function nameOf(key) return string.sub(key, #log - 2) end

-- A log that was restored from disk or from a replica may lack invalidations. It is told by its
-- origin, the server's replication id, which changes with each restart and failover.
local info = redis.pcall('INFO', 'replication')
if type(info) ~= 'string' then info = '' end
local _, beforeId = string.find(info, 'master_replid:', 1, true)
local server = beforeId and string.match(info, '^%x+', beforeId + 1) or ''
local origin = 'origin:' .. server

-- A demoted primary has its successor's id, and may lag behind it by any time.
if string.find(info, 'role:slave', 1, true) then
  return redis.error_reply('READONLY The tier needs the primary, and this server is a replica.')
end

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

-- Without INFO, a replica shows itself by refusing a write.
if server == '' and operation == 'read' then keepLog(LOG_LIFE) end

local epochText = epoch and text(epoch)
local function reply(rest) return { epochText, clock, microsText, server, rest } end

local function publish()
  redis.call('PUBLISH', ARGV[3], table.concat({ '1', epochText, text(clock), ARGV[4] }, ' '))
end

if operation == 'invalidate' then
  local members = ownTurn and {} or { text(-1 - clock), 'turn' }
  clock = clock + 1
  local setAt, oldFloor = text(clock), floor
  local function add(score, member)
    members[#members + 1] = score
    members[#members + 1] = member
  end
  add(text(-1 - clock), 'clock')
  add(setAt, shape)
  for at = 6, #ARGV do
    if ARGV[at] == '*' then floor = clock else add(setAt, ARGV[at]) end
  end
  if type(redis.pcall('ZADD', log, unpack(members))) ~= 'number' then
    -- A full Redis lets a script go on once it has written anything.
    keepLog(LOG_LIFE)
    redis.call('ZADD', log, unpack(members))
  end
  -- The floor rises over the tombstones that go.
  local last = redis.call('ZCARD', log) - MAX_TOMBSTONES - 1
  if last >= HEADERS then
    floor = math.max(floor, tonumber(redis.call('ZRANGE', log, last, last, 'WITHSCORES')[2]))
    redis.call('ZREMRANGEBYRANK', log, HEADERS, last)
  end
  if floor ~= oldFloor then setHeader('floor', floor) end
  if KEYS[2] then post(KEYS[2], text(epoch + clock), ARGV[5], microsText, REVISION) end
  publish()
  return reply(0)
end

if operation == 'beat' then
  keepLog(LOG_LIFE)
  publish()
  return reply(0)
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

local fetched = 0

-- Gives what a key holds, and whether this call may still take that many bytes.
local function fetch(key)
  -- Unlike GET, MGET does not fail on a key of another type.
  local stored = redis.call('MGET', key)[1] or ''
  local isFirst = fetched == 0
  fetched = fetched + #stored
  return stored, isFirst or fetched <= CALL_BYTES
end

-- Gives nothing unless the record is whole and current. The checksum is last, as it costs most.
local function validRecord(key, stored, begunAfter)
  if #stored > CALL_BYTES + TIMES_LENGTH then return nil end
  local itsEpoch, itsClock, began, loadedAt, expiresAt, marks, refs, body =
    string.match(stored, '^1 %x+ (%d+) (%d+) (%d+) (%d+) (%d+) (%S+) (%S*) ()%S')
  if not body or tonumber(began) <= begunAfter or tonumber(expiresAt) <= now then return nil end
  if not isCurrent(tonumber(itsEpoch), tonumber(itsClock), marks) then return nil end
  local seal = sealOf(nameOf(key), string.sub(stored, SEAL_LENGTH + 1))
  if string.sub(stored, 1, SEAL_LENGTH) ~= seal then return nil end
  return { began = tonumber(began), loadedAt = loadedAt, expiresAt = expiresAt, refs = refs, body = body }
end

-- Gives age, ttl, refs and body, or nothing for a miss, for as many keys as the bytes allow.
if operation == 'read' then
  local records = {}
  for at = 2, #KEYS do
    local stored, fits = fetch(KEYS[at])
    if not fits then break end
    local record = validRecord(KEYS[at], stored, -1)
    records[at - 1] = record and {
      math.max(now - record.loadedAt, 0), record.expiresAt - now,
      record.refs, string.sub(stored, record.body),
    } or {}
  end
  return reply(records)
end

-- Gives a verdict for as many records as the bytes of those that they replace allow.
if operation == 'write' then
  local itsEpoch, itsClock, began = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
  local loadedAt = math.min(tonumber(ARGV[6]), now)
  local fromLoad = table.concat({ ARGV[3], ARGV[4], ARGV[5], text(loadedAt) }, ' ')
  local refused, longest = {}, 0
  for at = 2, #KEYS do
    local key, ttl, marks, refs, body = KEYS[at], unpack(ARGV, 4 * at - 1, 4 * at + 2)
    local current, held = isCurrent(itsEpoch, itsClock, marks), nil
    if current then
      local stored, fits = fetch(key)
      if not fits then break end
      held = validRecord(key, stored, began)
    end
    refused[at - 1] = current and '0' or '1'
    if current and not (held and held.began <= micros) then
      -- Counted from the load, so that a write which arrives late gains no time.
      local left = loadedAt + ttl - now
      if left > 0 then
        local record = table.concat({ fromLoad, text(loadedAt + ttl), marks, refs, body }, ' ')
        redis.call('SET', key, sealOf(nameOf(key), record) .. record, 'PX', text(left))
        longest = math.max(longest, left)
      else
        redis.call('UNLINK', key)
      end
    end
  end
  if longest > LOG_LIFE then keepLog(longest) end
  return table.concat(refused)
end
`;
