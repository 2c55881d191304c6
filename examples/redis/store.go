package main

import (
	"bytes"
	"errors"
	"hash/maphash"
	"math"
	"strconv"
	"sync"
	"sync/atomic"
)

var (
	errFull       = errors.New("OOM the store is full")
	errNotInteger = errors.New("ERR value is not an integer or out of range")
	errOverflow   = errors.New("ERR increment or decrement would overflow")
)

// entryOverhead is roughly what the map spends on a key, beside its bytes.
const entryOverhead = 64

// store holds the keys in shards, because the event loops use it at the same time.
// A value is replaced and never changed, so it may be read without the lock.
type store struct {
	seed   maphash.Seed
	room   atomic.Int64 // how many more bytes may be stored
	shards [64]shard
}

type shard struct {
	sync.Mutex
	values map[string]*[]byte // a pointer, so that replacing a value does not copy its key
}

func newStore(maxBytes int64) *store {
	s := &store{seed: maphash.MakeSeed()}
	s.room.Store(maxBytes)
	for i := range s.shards {
		s.shards[i].values = map[string]*[]byte{}
	}
	return s
}

// lock returns the key's shard, which the caller must unlock.
func (s *store) lock(key []byte) *shard {
	sh := &s.shards[maphash.Bytes(s.seed, key)%uint64(len(s.shards))]
	sh.Lock()
	return sh
}

func (s *store) get(key []byte) (value []byte, found bool) {
	sh := s.lock(key)
	defer sh.Unlock()
	if v := sh.values[string(key)]; v != nil {
		return *v, true
	}
	return nil, false
}

func (s *store) set(key, value []byte) error {
	value = bytes.Clone(value) // the command's bytes end with the handler
	sh := s.lock(key)
	defer sh.Unlock()
	return s.put(sh, key, value)
}

func (s *store) put(sh *shard, key, value []byte) error {
	v := sh.values[string(key)]
	growth := int64(entryOverhead + len(key) + len(value))
	if v != nil {
		growth = int64(len(value) - len(*v))
	}
	if growth != 0 && s.room.Add(-growth) < 0 && growth > 0 {
		s.room.Add(growth)
		return errFull
	}
	if v == nil {
		v = new([]byte)
		sh.values[string(key)] = v
	}
	*v = value
	return nil
}

func (s *store) delete(key []byte) (found bool) {
	sh := s.lock(key)
	defer sh.Unlock()
	v := sh.values[string(key)]
	if v != nil {
		s.room.Add(int64(entryOverhead + len(key) + len(*v)))
		delete(sh.values, string(key))
	}
	return v != nil
}

func (s *store) increment(key []byte) (n int64, err error) {
	sh := s.lock(key)
	defer sh.Unlock()
	if v := sh.values[string(key)]; v != nil {
		if n, err = strconv.ParseInt(string(*v), 10, 64); err != nil {
			return 0, errNotInteger
		}
	}
	if n == math.MaxInt64 {
		return 0, errOverflow
	}
	return n + 1, s.put(sh, key, strconv.AppendInt(nil, n+1, 10))
}
