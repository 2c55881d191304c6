-- Creates a set. ARGV: id, lifetime in milliseconds, then fields and values.
-- Returns 1, or 0 if another set has the key.
local id, format = unpack(redis.call('HMGET', KEYS[1], 'id', 'format'))
if id == ARGV[1] then
  return 1 -- the call has been repeated
elseif format then
  return 0
elseif id then
  redis.call('DEL', KEYS[1]) -- the remnant of a used-up set
end
redis.call('HSET', KEYS[1], 'id', ARGV[1], 'next', 0, unpack(ARGV, 3))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return 1
