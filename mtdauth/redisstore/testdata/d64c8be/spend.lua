-- Spends a token if it is the next of its set. ARGV: format, the token's random.
-- Returns nil, or the fields that store.go lists.
local format, random = ARGV[1], ARGV[2]
local found, cursor, randoms = unpack(redis.call('HMGET', KEYS[1], 'format', 'next', 'randoms'))
if not found then
  return false
end
if found ~= format then
  return redis.error_reply('ERR the set is in format ' .. found .. ', and this server reads format ' .. format)
end

-- Every byte is compared, wherever the first difference lies.
local offset, difference = cursor * #random, 0
for i = 1, #random do
  difference = bit.bor(difference, bit.bxor(random:byte(i), randoms:byte(offset + i)))
end
if difference ~= 0 then
  return false
end

local fields = redis.call('HMGET', KEYS[1], 'id', 'identity', 'topic', 'publish', 'aead', 'key', 'nonce')
local last = offset + #random == #randoms
if last then
  redis.call('DEL', KEYS[1])
else
  redis.call('HINCRBY', KEYS[1], 'next', 1)
end
return {cursor, last and '1' or '0', unpack(fields)}
