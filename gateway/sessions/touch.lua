#!lua flags=allow-oom
-- ARGV: pairs of a session's id and a time at which it passed.
-- Returns nothing. A session that has ended stays ended.
for i = 1, #ARGV, 2 do
  local key, seen = session_key(ARGV[i]), tonumber(ARGV[i + 1])
  local text = redis.call('GET', key)
  local session = text and cjson.decode(text)
  if session and seen > session.seen_at then
    session.seen_at = seen
    redis.call('SET', key, cjson.encode(session), 'KEEPTTL')
  end
end
