#!lua flags=allow-oom
-- ARGV: the link's key; now; the proxy's id for the request, or ''; '1' to use the link up; the
-- seconds for which the request that used it may ask again.
-- Returns the state in which the request found it: 'open', 'used', 'expired', 'revoked', 'unknown'.
local key, now, request = ARGV[1], tonumber(ARGV[2]), ARGV[3]
local data, used_at, used_by, is_revoked = unpack(
  redis.call('HMGET', key, 'data', 'used_at', 'used_by', 'revoked'))
if not data then return 'unknown' end
if is_revoked then return 'revoked' end
if used_at then
  local again = request ~= '' and request == used_by and now - used_at < tonumber(ARGV[5])
  return again and 'open' or 'used'
end
if now >= cjson.decode(data).expires_at then return 'expired' end
if ARGV[4] == '1' then redis.call('HSET', key, 'used_at', ARGV[2], 'used_by', request) end
return 'open'
