#!lua flags=allow-oom
-- ARGV: a session's id; the generation of the refresh token shown; now; the grace in seconds.
-- Returns {'ok', the generation to hand out}, {'reused'} or {'revoked'}. Reuse ends the session.
local key, shown = session_key(ARGV[1]), tonumber(ARGV[2])
local now, grace = tonumber(ARGV[3]), tonumber(ARGV[4])
local text = redis.call('GET', key)
if not text then return {'revoked'} end
local session = cjson.decode(text)
-- `spent` holds when the latest generations were used, the newest first.
local current, spent = session.generation or 0, session.spent or {}

if shown < current then
  local used_at = spent[current - shown]
  if used_at and now - used_at < grace then return {'ok', current} end
  end_session(ARGV[1], session.user_id)
  return {'reused'}
end

-- A generation from the future has our MAC, so it is one whose write a failover lost.
local recent = {now}
for i = 1, shown == current and math.min(#spent, 15) or 0 do
  if now - spent[i] < grace then recent[#recent + 1] = spent[i] end
end
session.generation, session.spent, session.seen_at = shown + 1, recent, now
redis.call('SET', key, cjson.encode(session), 'KEEPTTL')
return {'ok', shown + 1}
