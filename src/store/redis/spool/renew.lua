-- Renews the owner's lease, and acquires up to `capacity` bytes of released copies and, unless
-- Redis's clock has passed `latest_ms`, of dead owners' copies. If `known_ids` is given, it lists
-- the ids that the owner expects to have, separated by spaces, and is reconciled with its set.
-- Returns the fields of enum renewal_field.
local capacity, latest_ms, known_ids = tonumber(ARGV[4]), tonumber(ARGV[5]), ARGV[6]
local ACQUIRE_MAX = 256
-- Nodes with the dead owner's host need not wait for this last part of its lease.
local HEAD_START_MS = 600

local owned_count, now = call('ZCARD', held_key), get_time_ms()
local acquired, has_more, missing, stale = {}, 0, {}, {}
-- Delivering the copies is what frees the memory.
allow_writes_when_full()

local function acquire_copy(id, old_prefix, old_owner)
  if capacity <= 0 or #acquired >= 2 * ACQUIRE_MAX then
    has_more = 1
    return
  end
  local key, old_key = prefix .. 'copy/' .. id, old_prefix .. 'copy/' .. id
  local copy = call('GET', old_key)
  call('ZREM', old_prefix .. 'held/' .. old_owner, id)
  if not copy then return end
  if key ~= old_key then call('RENAME', old_key, key) end
  assign_copy(owner, id, ACQUIRED, math.max(call('PTTL', key), 1))
  table.insert(acquired, id)
  table.insert(acquired, copy)
  capacity = capacity - #copy
end

-- Acquires the copies of `old_owner` if its lease has at most `lease_left_ms` to run.
local function acquire_if_dead(old_prefix, old_owner, lease_left_ms)
  local is_released = old_owner:sub(-#RELEASED_SUFFIX) == RELEASED_SUFFIX
  if old_owner == owner or (now > latest_ms and not is_released) or
      call('PTTL', old_prefix .. 'lease/' .. old_owner) > lease_left_ms then
    return
  end
  for _, id in ipairs(call('ZRANGE', old_prefix .. 'held/' .. old_owner, 0, ACQUIRE_MAX)) do
    acquire_copy(id, old_prefix, old_owner)
  end
  if not remove_owner_if_empty(old_prefix, old_owner) then has_more = 1 end
end

if known_ids then
  local is_known = {}
  for id in known_ids:gmatch('%S+') do
    is_known[id] = true
    if not call('ZSCORE', held_key, id) or call('EXISTS', prefix .. 'copy/' .. id) == 0 then
      table.insert(missing, id)
    end
  end
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    -- An unknown id that was WRITTEN has ended, and its deletion was lost. One that was ACQUIRED
    -- may never have reached the owner, because the reply was lost.
    if not is_known[id] and call('ZSCORE', held_key, id) == WRITTEN then
      table.insert(stale, id)
    elseif not is_known[id] then
      acquire_copy(id, prefix, owner)
    end
  end
end

if capacity > 0 then
  for _, old_owner in ipairs(call('SMEMBERS', owners_key)) do
    acquire_if_dead(prefix, old_owner, HEAD_START_MS)
  end
  for _, name in ipairs(call('ZRANGEBYSCORE', layouts_key, layout, layout)) do
    local old_prefix, old_owner = name:match('^(.*/)(.*)$')
    acquire_if_dead(old_prefix, old_owner, 0)
  end
end

if call('EXISTS', held_key) == 1 then
  call('SET', lease_key, 1, 'PX', LEASE_MS)
  call('ZADD', layouts_key, 'XX', layout, prefix .. owner)
end
return {owned_count, acquired, has_more, missing, stale, now,
  call('EXISTS', held_key .. RELEASED_SUFFIX)}
