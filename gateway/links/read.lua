#!lua flags=allow-oom
-- ARGV: any number of links' keys.
-- Returns, for each, {its JSON, when it was used, whether it is revoked}.
local found = {}
for i, key in ipairs(ARGV) do found[i] = redis.call('HMGET', key, 'data', 'used_at', 'revoked') end
return found
