#!lua flags=allow-oom
-- ARGV: the lockout key; the reservation's id; now; the lockout's seconds; 'failed', 'signed_in'
-- or 'undecided'.
-- Returns the number of failures, or -1 if the reservation had lapsed and gone to someone else.
local key, now, outcome = ARGV[1], tonumber(ARGV[3]), ARGV[5]
if redis.call('HDEL', key, 'r:' .. ARGV[2]) == 0 then return -1 end
if outcome == 'signed_in' then redis.call('HDEL', key, 'failures', 'until') end
if outcome ~= 'failed' then return 0 end

if now >= tonumber(redis.call('HGET', key, 'until') or 0) then redis.call('HDEL', key, 'failures') end
redis.call('HSET', key, 'until', string.format('%.3f', now + ARGV[4]))
if redis.call('TTL', key) < tonumber(ARGV[4]) then redis.call('EXPIRE', key, ARGV[4]) end
return redis.call('HINCRBY', key, 'failures', 1)
