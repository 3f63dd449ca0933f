#!lua
-- ARGV: the key; now; the limit; the window's seconds.
-- Returns 0 and counts the attempt, or the seconds until the sliding window has room.
local key, now, window = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[4])
if redis.call('LLEN', key) >= tonumber(ARGV[3]) then
  local wait = redis.call('LINDEX', key, -tonumber(ARGV[3])) + window - now
  if wait > 0 then return math.ceil(wait) end
end
redis.call('RPUSH', key, ARGV[2])
for _ = 1, 2 do
  if redis.call('LINDEX', key, 0) + window <= now then redis.call('LPOP', key) end
end
redis.call('EXPIRE', key, window)
return 0
