#!lua flags=allow-oom
-- A write for WAIT to wait for: WAIT covers only what came before its own connection's last write.
-- Returns the number of barriers so far.
return redis.call('HINCRBY', META, 'barriers', 1)
