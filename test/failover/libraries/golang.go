package libraries

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/rueidis"
)

// The bodies of goRedisSentinel, goRedisCluster and newRueidis are those of the manual, which a test checks.

func goRedisSentinel(addrs []string, password string, tlsConfig *tls.Config) redis.UniversalClient {
	dialer := &net.Dialer{Timeout: 500 * time.Millisecond}
	dial := dialer.DialContext
	if tlsConfig != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: tlsConfig}).DialContext
	}
	return redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: "mymaster", SentinelAddrs: addrs, Password: password, SentinelPassword: password,
		Dialer: dial, MaxRetries: -1, DialerRetries: 1, ReadTimeout: 500 * time.Millisecond,
	})
}

func goRedisCluster(addrs []string, password string, tlsConfig *tls.Config) redis.UniversalClient {
	return redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: addrs, Password: password, TLSConfig: tlsConfig,
		MaxRedirects: -1, DialerRetries: 1, DialTimeout: 500 * time.Millisecond, ReadTimeout: 500 * time.Millisecond,
		ClusterStateReloadInterval: 250 * time.Millisecond,
	})
}

func newRueidis(sentinel bool, addrs []string, password string, tlsConfig *tls.Config) (rueidis.Client, error) {
	dialer := net.Dialer{Timeout: 500 * time.Millisecond, KeepAlive: 250 * time.Millisecond}
	option := rueidis.ClientOption{
		InitAddress: addrs, Password: password, TLSConfig: tlsConfig, Dialer: dialer, ConnWriteTimeout: time.Second,
	}
	if sentinel {
		option.Sentinel = rueidis.SentinelOption{MasterSet: "mymaster", Password: password, TLSConfig: tlsConfig, Dialer: dialer}
	} else {
		option.ClusterOption.ShardsRefreshInterval = 250 * time.Millisecond
	}
	return rueidis.NewClient(option)
}

func init() {
	// go-redis logs each failure to reach a replica.
	logging.Disable()
}

type goRedis struct{ redis.UniversalClient }

func connectGoRedis(_ context.Context, t Target) (Client, error) {
	tlsConfig, err := t.TLS()
	if err != nil {
		return nil, err
	}
	if t.Sentinel {
		return goRedis{goRedisSentinel(t.Addrs, t.Password, tlsConfig)}, nil
	}
	return goRedis{goRedisCluster(t.Addrs, t.Password, tlsConfig)}, nil
}

func (c goRedis) Do(ctx context.Context, words ...string) (int64, error) {
	args := make([]any, len(words))
	for i, word := range words {
		args[i] = word
	}
	return c.UniversalClient.Do(ctx, args...).Int64()
}

func (c goRedis) Close() { _ = c.UniversalClient.Close() }

type rueidisClient struct{ rueidis.Client }

func connectRueidis(_ context.Context, t Target) (Client, error) {
	tlsConfig, err := t.TLS()
	if err != nil {
		return nil, err
	}
	client, err := newRueidis(t.Sentinel, t.Addrs, t.Password, tlsConfig)
	return rueidisClient{client}, err
}

func (c rueidisClient) Do(ctx context.Context, words ...string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	last := len(words) - 1
	return c.Client.Do(ctx, c.B().Arbitrary(words[:last]...).Keys(words[last]).Build()).AsInt64()
}
