-- Spends a token if it is the next of its set.
-- ARGV: format, the token's random, the id of this call, how many receipts a set
-- keeps, and how many milliseconds a used-up set's remnant lives.
-- Returns nil, or the fields that store.go lists.
local key, format, random = KEYS[1], ARGV[1], ARGV[2]
local claim, kept, remnantLifetime = ARGV[3] .. random, tonumber(ARGV[4]), tonumber(ARGV[5])
local found, cursor, randoms, receipts = unpack(redis.call('HMGET', key, 'format', 'next', 'randoms', 'receipts'))
if found and found ~= format then
  return redis.error_reply('ERR the set is in format ' .. found .. ', and this server reads format ' .. format)
end

local function answer(index, usedUp)
  local fields = redis.call('HMGET', key, 'id', 'identity', 'topic', 'publish', 'aead', 'key', 'nonce')
  return {tostring(index), usedUp and '1' or '0', unpack(fields)}
end

-- A receipt is a call's id, the random that it spent, and that token's index in
-- two bytes. A call that finds its own has been repeated, and gets the same grant.
receipts = receipts or ''
local receiptSize = #claim + 2
for at = 1, #receipts, receiptSize do
  if receipts:sub(at, at + #claim - 1) == claim then
    return answer(struct.unpack('>H', receipts, at + #claim), not found)
  end
end
if not found then
  return false
end

-- Every byte is compared, wherever the first difference lies.
local offset, difference = cursor * #random, 0
for i = 1, #random do
  difference = bit.bor(difference, bit.bxor(random:byte(i), randoms:byte(offset + i)))
end
if difference ~= 0 then
  return false
end

-- Above maxmemory Redis stops a script whose first write may take memory, and lets
-- it finish if that write cannot. So a deletion comes first, and a full Redis goes
-- on verifying. The allow-oom flag would do the same, but needs Redis 7.
redis.call('HDEL', key, 'receipts')
redis.call('HSET', key, 'next', cursor + 1, 'receipts', (claim .. struct.pack('>H', cursor) .. receipts):sub(1, kept * receiptSize))

local usedUp = offset + #random == #randoms
if usedUp then
  -- Without its format the hash is no set to any release. It only answers repeats.
  redis.call('HDEL', key, 'format', 'randoms')
  if redis.call('PTTL', key) > remnantLifetime then
    redis.call('PEXPIRE', key, ARGV[5])
  end
end
return answer(cursor, usedUp)
