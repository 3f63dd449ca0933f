#!lua flags=allow-oom
-- ARGV: an event's number; the epoch in which it was published.
-- Returns for how many milliseconds a worker may still not know of it, or -1 in another epoch.
if epoch() ~= ARGV[2] then return -1 end
return stale_for(tonumber(ARGV[1]))
