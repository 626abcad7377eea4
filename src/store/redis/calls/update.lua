-- CALLS_UPDATE
local lease_ms = tonumber(ARGV[9])
return make_reply({rows = run_once(function()
  local rows = {}
  for id in iterate_ids() do
    local record = load_record(id)
    if record and lease_ms > 0 then record.lease_end = now + lease_ms end
    if record and add_flags(record) then table.insert(rows, make_row(record)) end
  end
  return rows
end)})
