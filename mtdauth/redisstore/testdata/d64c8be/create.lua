-- Creates a set. ARGV: id, lifetime in milliseconds, then fields and values.
-- Returns 1, or 0 if another set has the key.
if redis.call('EXISTS', KEYS[1]) == 1 then
  return redis.call('HGET', KEYS[1], 'id') == ARGV[1] and 1 or 0
end
redis.call('HSET', KEYS[1], 'id', ARGV[1], 'next', 0, unpack(ARGV, 3))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return 1
