-- CALLS_FIND
-- The most records under one key that are skipped because they have expired but are not yet erased.
local EXPIRED_MAX = 256
-- A pull waits for this many old records to be migrated, so that they keep their order.
local SHORT_IMPORT_MAX = 32
local secret, rows, tag = unpad(call('GET', SECRET) or ''), {}, 0
for key in iterate_keys() do
  local index_key = PREFIX .. 'index/' .. redis.sha1hex(secret .. key)
  local count_max = #rows + request.limit
  for _, id in ipairs(call('ZREVRANGE', index_key, request.position,
      request.position + request.limit + EXPIRED_MAX)) do
    if #rows == count_max then break end
    local record = load_record(id)
    if record then table.insert(rows, make_row(record, tag)) end
  end
  tag = tag + 1
end

-- A long migration must not delay pulls. This moves the old records for the keys "P QUEUE CALLER"
-- to the front of IMPORT. Returns true if there is none, and no caller is a national number, which
-- an old record may have under another key.
local function prioritize_old_records()
  local is_complete = true
  for key in iterate_keys() do
    local queue, caller = key:match('^P (%S+) (.*)$')
    local name = queue and 'pemead/' .. queue .. '/' .. caller
    local stamp = name and redis.pcall('GETRANGE', name, 0, STAMP_SIZE - 1)
    local exists = type(stamp) == 'string' and #stamp == STAMP_SIZE
    if exists then
      allow_writes_when_full()
      call('ZADD', IMPORT, -1, stamp .. name)
    end
    is_complete = is_complete and name and not exists and not caller:match('^%d')
  end
  return is_complete
end
local is_complete = call('ZCARD', IMPORT) > SHORT_IMPORT_MAX and prioritize_old_records()
return make_reply({rows = rows, is_complete = is_complete and #rows > 0})
