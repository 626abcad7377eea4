-- Records under `key`, for `ttl_ms`, that the node `name` has the configuration `digest`. Returns
-- the names of up to 8 nodes that have another. The value has a line "EXPIRY DIGEST NAME" for each.
local key, name, digest, ttl_ms = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local now = get_time_ms()
local lines, differing = {string.format('%d %s %s\n', now + ttl_ms, digest, name)}, {}

local value = call('GET', key) or ''
for line, expiry, other_digest, other in value:gmatch('((%d+) (%x+) ([^\n]+)\n)') do
  if other ~= name and tonumber(expiry) > now and #lines < 256 then
    lines[#lines + 1] = line
    if other_digest ~= digest and #differing < 8 then differing[#differing + 1] = other end
  end
end
allow_writes_when_full()
call('SET', key, table.concat(lines), 'PX', ttl_ms)
table.sort(differing)
return table.concat(differing, ', ')
