#!lua flags=allow-oom
-- ARGV: the link's key; 'revoke' or 'reopen'.
-- Returns nothing. A link that is gone stays gone.
if redis.call('EXISTS', ARGV[1]) == 0 then return end
if ARGV[2] == 'revoke' then
  redis.call('HSET', ARGV[1], 'revoked', 1)
else
  redis.call('HDEL', ARGV[1], 'used_at', 'used_by')
end
