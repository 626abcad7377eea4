-- Shared by the scripts for stored calls, which implement store/call_backend.h in format 3.
--
-- Keys, under pemead/_v3/. Only data/ID holds caller data, and Redis erases it at its expiry.
--   data/ID              padding that hides the rest from SLOWLOG, the caller, and then the body
--   records              hash: id -> the other fields of the record, as MessagePack
--   expiry               sorted set: ids by expiry
--   senders              hash: sender -> the total size of its records
--   key                  the secret of the hashes in index/HASH
--   index/HASH           sorted set: ids by rank
--   queue/NAME/state     hash: first, last, told (sequences) and polled (a time)
--   queue/NAME/calls     sorted set: ids by sequence
--   queue/NAME/unpulled  the same, without those that are pulled
--   queue/NAME/events    sorted set: events, as MessagePack, by sequence
--   reply/TOKEN          the rows of a recent request, in case it is resent
--   import, scanned      the progress of the migration; see export.lua
local PREFIX, OLD_PREFIX = 'pemead/_v3/', 'pemead/_v2/'
local RECORDS, EXPIRY, SENDERS = PREFIX .. 'records', PREFIX .. 'expiry', PREFIX .. 'senders'
local SECRET, IMPORT, SCANNED = PREFIX .. 'key', PREFIX .. 'import', PREFIX .. 'scanned'
-- enum call_flag, enum call_event and CALL_EVENT_TTL_MS
local PULLED, SUPERSEDED, PUSHED = 1, 2, 8
local EVENT_PULLED, EVENT_ENDED, EVENT_STORED, EVENT_EXPIRED = 0, 2, 3, 4
local EVENT_TTL_MS = 3600000
local ID_SIZE = 16
-- The length of the time of arrival, with which a record of format 1 or 2 begins.
local STAMP_SIZE = 24

-- The fields of struct call_request that every script gets. `token` is unique to the request.
local request = {
  token = ARGV[1], ids = ARGV[2], limit = tonumber(ARGV[3]), position = tonumber(ARGV[4]),
  flags = tonumber(ARGV[5]), queue = ARGV[6], superseded_by = ARGV[7], keys = unpad(ARGV[8]),
}
local now_us = get_time_us()
local now = math.floor(now_us / 1000)

-- Lua's own conversion keeps only 14 digits.
local function format_integer(number)
  return string.format('%.0f', number)
end

-- Returns an iterator over request.ids.
local function iterate_ids()
  return request.ids:gmatch(('.'):rep(ID_SIZE))
end

-- Returns an iterator over request.keys.
local function iterate_keys()
  return request.keys:gmatch('([^%z]*)%z')
end

local function get_data_key(id)
  return PREFIX .. 'data/' .. ('%02x'):rep(ID_SIZE):format(id:byte(1, ID_SIZE))
end

local function get_queue_key(queue, name)
  return PREFIX .. 'queue/' .. queue .. '/' .. name
end

-- Returns the record with `id`, or nil. It is returned after its expiry only if `even_expired`.
local function load_record(id, even_expired)
  local packed = call('HGET', RECORDS, id)
  local record = packed and cmsgpack.unpack(packed)
  return record and (even_expired or record.expiry > now) and record or nil
end

local function load_caller(record)
  return call('GETRANGE', get_data_key(record.id), PADDING_SIZE,
    PADDING_SIZE + record.caller_size - 1)
end

-- Returns the fields of enum row_field for `record`. The other parameters are optional.
local function make_row(record, tag, caller, body)
  return {record.id, record.sequence, record.rank, math.max(record.expiry - now, 0), record.flags,
    tag or 0, record.queue, record.sender, record.metadata, record.superseded_by, caller or '', '',
    body or ''}
end

-- Returns the state of `queue`, in which `last` is 0 if the queue does not exist.
local function load_queue(queue)
  local fields = call('HMGET', get_queue_key(queue, 'state'), 'first', 'last', 'told', 'polled')
  local state = {first = tonumber(fields[1]) or 0, last = tonumber(fields[2]) or 0,
    told = tonumber(fields[3]) or 0, polled = tonumber(fields[4])}
  -- An idle log expires as a whole.
  if call('EXISTS', get_queue_key(queue, 'events')) == 0 then state.first = state.last end
  return state
end

-- Returns the fields of struct call_queue_state for `queue`, whose state is `state`.
local function make_queue_row(queue, state)
  local idle_ms = state.polled and math.max(now - state.polled, 1) or 0
  return {state.first, state.last, state.told, idle_ms,
    call('ZCARD', get_queue_key(queue, 'unpulled'))}
end

-- Returns a value that changes when a record of format 2 is written, or nil if there is none.
local function get_format_2_signature()
  local newest = call('ZRANGE', OLD_PREFIX .. 'due', -1, -1)[1]
  return newest and newest .. call('ZCARD', OLD_PREFIX .. 'due')
end

-- Returns whether records of format 2 were written since the last scan began.
local function has_unscanned_records()
  local signature = get_format_2_signature()
  return signature ~= nil and signature ~= call('GET', SCANNED)
end

-- Returns the fields of enum reply_field, from the optional fields of `result`.
local function make_reply(result)
  local has_exports = not result.is_complete and
    (call('EXISTS', IMPORT) == 1 or has_unscanned_records())
  return {result.rows or {}, result.queues or {}, result.position or 0, result.is_full and 1 or 0,
    has_exports and 1 or 0, result.continuation or '', result.has_new_keys and 1 or 0}
end
