-- CALLS_PUT. `padded_new_secret` is used if Redis has no secret yet.
local record = {
  id = request.ids, queue = request.queue, flags = request.flags, hashes = {},
  superseded_by = request.superseded_by, rank = tonumber(ARGV[9]), sender = ARGV[10],
  metadata = ARGV[11], size = tonumber(ARGV[12]),
}
local ttl_ms, is_import = math.max(tonumber(ARGV[13]), 1), ARGV[14] == '1'
local padded_caller, body, padded_new_secret = ARGV[15], unpad(ARGV[16]), ARGV[17]
-- The keys without caller data outlast a record by this long, so that its expiry can be logged.
local GRACE_MS = 24 * 3600000

-- Implements call_usage_allows. Without permission for INFO, only maxmemory itself applies.
local function is_within_quota()
  local info = redis.pcall('INFO', 'memory')
  local capacity = type(info) == 'string' and tonumber(info:match('\nmaxmemory:(%d+)')) or 0
  if capacity == 0 then return true end
  local total = tonumber(info:match('\nused_memory:(%d+)'))
  local by_sender = tonumber(call('HGET', SENDERS, record.sender)) or 0
  return total + record.size <= capacity and
    (total <= capacity * 0.75 or by_sender <= capacity - total)
end

local existing = load_record(record.id, true)
if existing and existing.expiry > now then
  allow_writes_when_full()
  -- This always writes, so that the WAIT which follows also covers the first put.
  add_flags(existing)
  return make_reply({})
end
if is_import then
  allow_writes_when_full()
elseif not is_within_quota() then
  return make_reply({is_full = true})
end
if existing then erase_record(existing) end

record.expiry, record.caller_size = now + ttl_ms, #padded_caller - PADDING_SIZE
call('SET', get_data_key(record.id), padded_caller .. body, 'PX', ttl_ms)
call('SET', SECRET, padded_new_secret, 'PX', ttl_ms, 'NX')
extend_ttl(SECRET, ttl_ms)
local secret, has_new_keys = unpad(call('GET', SECRET)), true
for key in iterate_keys() do
  local hash = redis.sha1hex(secret .. key)
  table.insert(record.hashes, hash)
  local index_key = PREFIX .. 'index/' .. hash
  local old_ttl_ms = call('PTTL', index_key)
  call('ZADD', index_key, format_integer(record.rank), record.id)
  if old_ttl_ms < ttl_ms then call('PEXPIRE', index_key, ttl_ms) end
  has_new_keys = has_new_keys and old_ttl_ms == -2
end

local is_pulled = bit.band(record.flags, PULLED) ~= 0
record.sequence = log_event(record, is_pulled and EVENT_PULLED or EVENT_STORED)
save_record(record)
local calls_key = get_queue_key(record.queue, 'calls')
local unpulled_key = get_queue_key(record.queue, 'unpulled')
call('ZADD', calls_key, format_integer(record.sequence), record.id)
if not is_pulled then
  call('ZADD', unpulled_key, format_integer(record.sequence), record.id)
end
call('ZADD', EXPIRY, format_integer(record.expiry), record.id)
call('HINCRBY', SENDERS, record.sender, record.size)
for _, key in ipairs({RECORDS, EXPIRY, SENDERS, calls_key, unpulled_key,
    get_queue_key(record.queue, 'state')}) do
  extend_ttl(key, ttl_ms + GRACE_MS)
end
return make_reply({has_new_keys = has_new_keys})
