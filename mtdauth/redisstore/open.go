package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// clusterReloadInterval bounds how long requests go on being sent to a primary
// that has been replaced.
const clusterReloadInterval = 5 * time.Second

// Open connects to Redis, and fails unless it answers and is not a read-only
// replica. The URL is one of
//
//	redis://[USER:PASSWORD@]HOST:PORT[/DB]
//	rediss://[USER:PASSWORD@]HOST:PORT[/DB]    over TLS
//	unix://[USER:PASSWORD@]/PATH
//
// with the query parameters of [redis.ParseURL]. A node of a Redis Cluster is
// recognised as such; name further nodes as ?addr=HOST:PORT&addr=HOST:PORT. A
// cluster also takes the parameters of [redis.ParseClusterURL], and has only
// database 0.
//
// After an outage the Store reconnects by itself.
func Open(ctx context.Context, rawURL string) (*Store, error) {
	u, err := url.Parse(rawURL)
	// The parsers' errors quote the URL, and an unescaped "/", "?" or "#" in a
	// password puts the rest of it among the parts that they quote.
	if err != nil || !strings.Contains(rawURL, "://") || u.Scheme != "unix" && strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return nil, errors.New("redisstore: the URL is not of the form redis://[USER:PASSWORD@]HOST:PORT, with any punctuation in the password percent-encoded")
	}
	options, err := redis.ParseURL(rawURL)
	if err != nil {
		// It may have a parameter that only a cluster takes.
		cluster, clusterErr := clusterOptions(*u)
		switch {
		case clusterErr == nil:
			return openCluster(ctx, cluster)
		case u.Query().Has("addr"):
			err = clusterErr
		}
		return nil, failure(err)
	}
	options.ContextTimeoutEnabled = true
	// The Store itself repeats a command whose connection broke. For the rest,
	// the caller is better served by a prompt error.
	options.MaxRetries, options.DialerRetries = cmp.Or(options.MaxRetries, -1), cmp.Or(options.DialerRetries, 1)

	store, err := connect(ctx, redis.NewClient(options), options.Addr)
	// Only a cluster knows this command.
	if err != nil || store.client.ClusterInfo(ctx).Err() != nil {
		return store, err
	}
	_ = store.Close() // it has served its purpose
	cluster, err := clusterOptions(*u)
	if err != nil {
		return nil, failure(fmt.Errorf("%s is a node of a cluster: %w", options.Addr, err))
	}
	return openCluster(ctx, cluster)
}

// clusterOptions reads a URL for a cluster. The library's parser for those ignores
// a database in the path, and lacks three parameters of a single server's URL.
func clusterOptions(u url.URL) (*redis.ClusterOptions, error) {
	query := u.Query()
	for _, db := range []string{strings.Trim(u.Path, "/"), query.Get("db")} {
		if db != "" && db != "0" && u.Scheme != "unix" {
			return nil, errors.New("a Redis Cluster has only database 0")
		}
	}
	query.Del("db")
	for alias, name := range map[string]string{"idle_timeout": "conn_max_idle_time", "max_conn_age": "conn_max_lifetime"} {
		if query.Has(alias) && !query.Has(name) {
			query[name] = query[alias]
		}
		query.Del(alias)
	}
	u.RawQuery = query.Encode()
	return redis.ParseClusterURL(u.String())
}

func openCluster(ctx context.Context, options *redis.ClusterOptions) (*Store, error) {
	options.ContextTimeoutEnabled = true
	options.DialerRetries = cmp.Or(options.DialerRetries, 1)
	options.ClusterStateReloadInterval = clusterReloadInterval
	return connect(ctx, redis.NewClusterClient(options), strings.Join(options.Addrs, ", "))
}

func connect(ctx context.Context, client redis.UniversalClient, addr string) (*Store, error) {
	if err := check(ctx, client); err != nil {
		_ = client.Close() // err is the cause
		return nil, fmt.Errorf("redisstore: cannot use Redis at %s: %w", addr, err)
	}
	return New(client), nil
}

// check asks whether Redis answers and takes writes.
func check(ctx context.Context, client redis.UniversalClient) error {
	if err := client.Ping(ctx).Err(); err != nil {
		return err
	}
	// No set has an empty id, so this write changes nothing. Any other failure
	// of it, such as a cluster's redirection, says nothing against the server.
	if err := client.ZRem(ctx, quotaPrefix, "").Err(); redis.IsReadOnlyError(err) {
		return err
	}
	return nil
}
