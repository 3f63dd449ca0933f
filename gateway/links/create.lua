#!lua
-- ARGV: the link's key; its id; its JSON; now; when to forget it; the most that its maker may
-- have; then the indexes that list it, its maker's first.
-- Returns 1, or 0 if the maker has too many.
for i = 7, #ARGV do redis.call('ZREMRANGEBYSCORE', ARGV[i], '-inf', ARGV[4]) end
if redis.call('ZCARD', ARGV[7]) >= tonumber(ARGV[6]) then return 0 end

local ttl = math.ceil(ARGV[5] - ARGV[4])
redis.call('HSET', ARGV[1], 'data', ARGV[3])
redis.call('EXPIRE', ARGV[1], ttl)
for i = 7, #ARGV do
  redis.call('ZADD', ARGV[i], ARGV[5], ARGV[2])
  if redis.call('TTL', ARGV[i]) < ttl then redis.call('EXPIRE', ARGV[i], ttl) end
end
return 1
