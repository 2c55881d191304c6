-- Takes a place in an identity's quota: a sorted set of ids, scored by expiry.
-- ARGV: id, lifetime in milliseconds, quota. Returns 1, or 0 if it is full.
local id, lifetime, quota = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
if quota > 0 and redis.call('ZCARD', KEYS[1]) >= quota and not redis.call('ZSCORE', KEYS[1], id) then
  return 0
end
redis.call('ZADD', KEYS[1], now + lifetime, id)
if redis.call('PTTL', KEYS[1]) < lifetime then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return 1
