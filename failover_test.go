package rmwpaxos_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
)

func TestAnEmbeddedReplicaAnswersAsARedisCluster(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 1)
	r := c.places.Replicas[0]
	config := rmwpaxos.Config{
		Data: r.Data, Registers: 64, Gossip: r.Gossip, Bootstrap: 1, Log: slog.New(slog.DiscardHandler),
		RedisCluster: true, AdvertiseClient: "localhost:7",
	}
	if _, err := rmwpaxos.Open(c.ctx, config); err == nil || !strings.Contains(err.Error(), "need --listen") {
		t.Fatalf("without Listen: %v", err)
	}
	config.Listen = r.Addr
	c.countTo(c.keep(rmwpaxos.Open(c.ctx, config)), 1)
	client := redis.NewClient(&redis.Options{Addr: r.Addr, MaxRetries: 20, MinRetryBackoff: 10 * time.Millisecond})
	defer func() { _ = client.Close() }()
	slots, err := client.ClusterSlots(c.ctx).Result() //nolint:staticcheck // Most libraries still send it.
	if err != nil || len(slots) != 1 || slots[0].End != 16383 || slots[0].Nodes[0].Addr != "localhost:7" {
		t.Errorf("%+v, %v", slots, err)
	}
}
