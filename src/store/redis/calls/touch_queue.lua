-- CALLS_TOUCH_QUEUE. A position beyond the log's end belongs to an event that a failover has lost.
allow_writes_when_full()
local state = open_queue(request.queue)
state.told = math.max(state.told, math.min(request.position, state.last))
state.polled = request.flags ~= PULLED and now or nil
if not state.polled then call('HDEL', get_queue_key(request.queue, 'state'), 'polled') end
save_queue(request.queue, state)
return make_reply({queues = {make_queue_row(request.queue, state)}})
