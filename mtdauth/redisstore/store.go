// Package redisstore keeps MQTT-MTD token sets in Redis or Redis Cluster, so that
// any number of servers can issue and verify them.
//
// Each set is a hash under its timestamp, and each identity's quota a sorted set
// of its live sets:
//
//	framewire:mtd:set:TIMESTAMP       expires with the set
//	framewire:mtd:quota:1:IDENTITY    expires with the identity's last set
//
// Every script touches one key, so a cluster may place them anywhere. Only the
// clock of Redis is used.
//
// A command whose answer was lost may or may not have run, so every script is safe
// to repeat. For a spend that takes a receipt: each call of Spend has a random id,
// and a set remembers which calls spent its latest tokens. The same call gets the
// same grant again, while a replayed token comes in another call and is refused.
// A used-up set leaves a remnant for a short while, to answer for its last tokens.
//
// Redis holds the keys and tokens unencrypted, and replicates asynchronously. A
// failover or a crash can therefore lose recent sets, and can undo recent spends,
// so that those tokens verify a second time.
package redisstore

import (
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/framewire-go/framewire/codec/mqttmtd"
	"github.com/framewire-go/framewire/mtdauth"
)

const (
	// format is the version of the entries. A set carries it in a field, so that
	// a server of another version reports the set rather than refuse its tokens.
	format = "1"

	setPrefix   = "framewire:mtd:set:"
	quotaPrefix = "framewire:mtd:quota:" + format + ":"

	// A repeated spend finds its receipt unless receiptsKept later tokens of the
	// set have been spent meanwhile, or the remnant has gone. It is then refused.
	// Receipts are a field that format 1 may lack and that its first readers skip.
	receiptsKept    = 16
	remnantLifetime = 30 * time.Second
	callIDSize      = 8
)

var (
	//go:embed reserve.lua
	reserveSource string
	//go:embed create.lua
	createSource string
	//go:embed spend.lua
	spendSource string

	reserveScript = redis.NewScript(reserveSource)
	createScript  = redis.NewScript(createSource)
	spendScript   = redis.NewScript(spendSource)
)

// Store is an [mtdauth.Store] in Redis.
type Store struct {
	client redis.UniversalClient
}

// New returns a Store that uses a client of your own, such as one for Sentinel.
// Set the client's ContextTimeoutEnabled, or a Redis that hangs holds requests
// beyond their deadline. The client may retry commands as it likes.
func New(client redis.UniversalClient) *Store { return &Store{client} }

// Close closes the client. The sets stay in Redis.
func (s *Store) Close() error { return s.client.Close() }

// Add implements [mtdauth.Store]. It takes a place in the quota and then creates
// the set. If Redis fails between the two, the place is held until the set would
// have expired.
func (s *Store) Add(ctx context.Context, set *mtdauth.Set, lease mtdauth.Lease) error {
	// The id makes both steps safe for the client to repeat.
	id := rand.Text()
	lifetime := max(lease.Lifetime, time.Millisecond).Milliseconds()

	reserved, err := s.run(ctx, reserveScript, quotaPrefix+lease.Identity, id, lifetime, lease.Quota).Bool()
	if err != nil {
		return failure(err)
	}
	if !reserved {
		return mtdauth.ErrQuota
	}
	created, err := s.run(ctx, createScript, setKey(set.Timestamp), id, lifetime,
		"format", format, "identity", lease.Identity, "topic", set.Topic, "publish", set.Publish,
		"aead", int(set.Algorithm), "key", set.Key, "nonce", set.Nonce[:], "randoms", set.Randoms).Bool()
	if created {
		return nil
	}
	s.release(ctx, lease.Identity, id)
	if err != nil {
		return failure(err)
	}
	return mtdauth.ErrTimestampTaken
}

// The fields of spend.lua's answer.
const (
	spentIndex = iota
	spentUsedUp
	spentID
	spentIdentity
	spentTopic
	spentPublish
	spentAlgorithm
	spentKey
	spentNonce
	spentFields
)

var errDamaged = errors.New("redisstore: the set's entry is damaged")

// Spend implements [mtdauth.Store].
func (s *Store) Spend(ctx context.Context, token mqttmtd.Token) (*mtdauth.Grant, error) {
	random := token.Random()
	var callID [callIDSize]byte
	_, _ = rand.Read(callID[:]) // it never fails
	spent, err := s.run(ctx, spendScript, setKey(token.Timestamp()),
		format, random[:], callID[:], receiptsKept, remnantLifetime.Milliseconds()).StringSlice()
	switch {
	case errors.Is(err, redis.Nil):
		return nil, mtdauth.ErrTokenRefused
	case err != nil:
		return nil, failure(err)
	case len(spent) != spentFields:
		return nil, errDamaged
	}
	if spent[spentUsedUp] == "1" {
		s.release(ctx, spent[spentIdentity], spent[spentID])
	}
	return parseGrant(spent)
}

func parseGrant(spent []string) (*mtdauth.Grant, error) {
	index, indexErr := strconv.ParseUint(spent[spentIndex], 10, 16)
	algorithm, algorithmErr := strconv.ParseUint(spent[spentAlgorithm], 10, 8)
	publish, publishErr := strconv.ParseBool(spent[spentPublish])
	if errors.Join(indexErr, algorithmErr, publishErr) != nil || len(spent[spentNonce]) != len(mqttmtd.Nonce{}) {
		return nil, errDamaged
	}
	return &mtdauth.Grant{
		Topic:     spent[spentTopic],
		Publish:   publish,
		Algorithm: mqttmtd.Algorithm(algorithm),
		Key:       []byte(spent[spentKey]),
		Nonce:     mqttmtd.Nonce([]byte(spent[spentNonce])).Add(int(index)),
	}, nil
}

// release gives a place in the quota back. A failure must not cost the caller its
// result, and the place lapses by itself.
func (s *Store) release(ctx context.Context, identity, id string) {
	repeat(ctx, s.client, func() *redis.IntCmd { return s.client.ZRem(ctx, quotaPrefix+identity, id) })
}

func setKey(ts mqttmtd.Timestamp) string { return setPrefix + hex.EncodeToString(ts[:]) }

// failure wraps an error of the client's. Redis quotes the arguments of a command
// that it does not know, as when EVALSHA is disabled, and ours hold secrets.
func failure(err error) error {
	if text, _, quotes := strings.Cut(err.Error(), ", with args"); quotes {
		return errors.New("redisstore: " + text)
	}
	return fmt.Errorf("redisstore: %w", err)
}
