#!lua
-- ARGV: the most entries that a stream keeps; then a stream's key and an entry's JSON, in pairs.
-- One counter numbers the entries of all the streams, so that they merge in one order.
for i = 2, #ARGV, 2 do
  local number = redis.call('HINCRBY', META, 'audit_entries', 1)
  redis.call('XADD', ARGV[i], 'MAXLEN', ARGV[1], string.format('%d-0', number), 'e', ARGV[i + 1])
end
