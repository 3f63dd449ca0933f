#!lua flags=allow-oom
-- ARGV: a session's id; '1' if it now counts as having a second factor, or '0'.
-- Returns revoked(0).
local key = session_key(ARGV[1])
local text = redis.call('GET', key)
if text then
  local session = cjson.decode(text)
  session.second_factor = ARGV[2] == '1' or nil
  redis.call('SET', key, cjson.encode(session), 'KEEPTTL')
  publish('s' .. ARGV[1])
end
return revoked(0)
