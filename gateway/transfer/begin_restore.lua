#!lua
-- ARGV: the backup's checksum; then its counters, each as a name and a number.
-- Returns how many of its audit entries an interrupted restore of it has written, or -1 if the
-- store has users from anywhere else.
if redis.call('HGET', META, 'restoring') ~= ARGV[1] then
  if redis.call('EXISTS', DIRECTORY) == 1 then return -1 end
  redis.call('HSET', META, 'restoring', ARGV[1], 'restored_audit', 0)
end
for i = 2, #ARGV, 2 do
  if tonumber(redis.call('HGET', COUNTERS, ARGV[i]) or 0) < tonumber(ARGV[i + 1]) then
    redis.call('HSET', COUNTERS, ARGV[i], ARGV[i + 1])
  end
end
return tonumber(redis.call('HGET', META, 'restored_audit'))
