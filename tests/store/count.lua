#!lua
-- Returns how many times it has run.
return redis.call('INCR', P .. 'count')
