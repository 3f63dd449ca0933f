#!lua
-- ARGV: the lockout key; a new reservation's id; now; the limit; the lockout's seconds; the
-- milliseconds for which a reservation is held.
-- Returns {'reserved'}, {'wait'} while reservations fill the limit, or {'locked', seconds left}.
local key, now, limit = ARGV[1], tonumber(ARGV[3]), tonumber(ARGV[4])
local state = redis.call('HMGET', key, 'failures', 'until')
local failures, forget_at = tonumber(state[1] or 0), tonumber(state[2] or 0)
if now >= forget_at then failures = 0 end
if failures >= limit then return {'locked', math.ceil(forget_at - now)} end

local reserved, clock = 0, now_ms()
local fields = redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  if string.sub(fields[i], 1, 2) == 'r:' then
    if tonumber(fields[i + 1]) > clock then
      reserved = reserved + 1
    else
      redis.call('HDEL', key, fields[i])
    end
  end
end
if failures + reserved >= limit then return {'wait'} end

redis.call('HSET', key, 'r:' .. ARGV[2], clock + ARGV[6])
redis.call('PEXPIRE', key, ARGV[5] * 1000 + ARGV[6])
return {'reserved'}
