#!lua flags=allow-oom
-- ARGV: any number of session ids. With none, it only waits for earlier revocations.
-- Returns revoked(the user's id for each session that was ended).
local owners = {}
for _, id in ipairs(ARGV) do
  local text = redis.call('GET', session_key(id))
  if text then
    owners[#owners + 1] = cjson.decode(text).user_id
    end_session(id, owners[#owners])
  end
end
return revoked(owners)
