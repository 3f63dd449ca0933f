#!lua flags=no-writes
-- ARGV: XRANGE or XREVRANGE; its start, end and count; then the keys of the streams.
-- Returns the entries of them all, read at one moment, so that paging skips none.
local entries = {}
for i = 5, #ARGV do
  for _, entry in ipairs(redis.call(ARGV[1], ARGV[i], ARGV[2], ARGV[3], 'COUNT', ARGV[4])) do
    entries[#entries + 1] = entry
  end
end
return entries
