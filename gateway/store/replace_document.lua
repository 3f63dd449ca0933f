#!lua flags=allow-oom
-- ARGV: the document's name; the version being replaced ('' for none); a new version; its text.
-- Returns revoked(1), or revoked(0) if someone else replaced it first.
local name = ARGV[1]
if (redis.call('HGET', META, name .. '_version') or '') ~= ARGV[2] then return revoked(0) end
redis.call('HSET', META, name .. '_version', ARGV[3], name, ARGV[4])
publish('*')
return revoked(1)
