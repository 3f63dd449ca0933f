#!lua flags=allow-oom
-- ARGV: 'id' or 'identifier', then any number of them.
-- Returns, for each, the user's JSON or nil.
local found = {}
for i = 2, #ARGV do
  local id = ARGV[i]
  if ARGV[1] == 'identifier' then id = redis.call('HGET', IDENTIFIERS, id) end
  found[i - 1] = id and redis.call('HGET', user_key(id), 'data')
end
return found
