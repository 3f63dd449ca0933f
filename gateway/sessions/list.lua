#!lua flags=allow-oom
-- ARGV: a user's id; 'api' for API tokens, or '' for sign-ins.
-- Returns a list of {id, JSON}.
local found = {}
for _, id in ipairs(redis.call('ZRANGE', sessions_of(ARGV[1], ARGV[2] == 'api'), 0, -1)) do
  local text = redis.call('GET', session_key(id))
  if text then found[#found + 1] = {id, text} end
end
return found
