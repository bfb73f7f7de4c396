//go:build verbs && vm

package vm_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// The guest is slow, and its host may be busy.
const (
	patience       = 2 * time.Minute
	requestTimeout = 30 * time.Second
)

var daxOverVerbs = []string{"--fabric", "verbs", "--durability", "dax", "--max-value", "64KiB", "--loops", "2"}

func newCluster(t *testing.T, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	o.Flags = slices.Concat([]string{"--registers", "16", "--timeout", requestTimeout.String()}, o.Flags)
	return clustertest.New(t, o)
}

func launch(t *testing.T, c *localcluster.Cluster) {
	t.Helper()
	for _, r := range c.Replicas {
		if !r.Running() {
			succeed(t, r.Start())
		}
	}
}

// start is Cluster.Start, but for its polling, which would take most of the guest's time.
func start(t *testing.T, c *localcluster.Cluster) {
	t.Helper()
	launch(t, c)
	for _, r := range c.Replicas {
		eventually(t, func() error {
			if !r.Running() {
				t.Fatalf("replica %s has ended", r.Name)
			}
			status, err := r.Endpoint().Status(t.Context())
			if err == nil && status.Health != admin.Healthy {
				err = fmt.Errorf("%s is %s: %q", r.Name, status.Health, status.Advice)
			}
			return err
		})
	}
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func dial(t *testing.T, r *localcluster.Replica, config rmwpaxos.DialConfig) (db *rmwpaxos.DB) {
	t.Helper()
	config.Timeout, config.Password = requestTimeout, r.Endpoint().Password
	eventually(t, func() (err error) {
		db, err = rmwpaxos.Dial(t.Context(), r.Addr, config)
		return err
	})
	t.Cleanup(func() { succeed(t, db.Close()) })
	return db
}

func connect(t *testing.T, r *localcluster.Replica) *resp.Client {
	t.Helper()
	client, err := resp.DialClient(patiently(t), r.Addr, resp.ClientOptions{Password: r.Endpoint().Password})
	succeed(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// awaitFabrics waits until the replica's status has the given health, and
// its peers the given fabrics, as in "b:verbs c:udp".
func awaitFabrics(t *testing.T, r *localcluster.Replica, health admin.Health, want string) (status admin.Status) {
	t.Helper()
	eventually(t, func() (err error) {
		if status, err = r.Endpoint().Status(t.Context()); err != nil {
			return err
		}
		var fabrics []string
		for _, m := range status.Members {
			if !m.Self {
				fabrics = append(fabrics, m.Name+":"+m.Fabric)
			}
		}
		if slices.Sort(fabrics); status.Health != health || fmt.Sprint(fabrics) != "["+want+"]" {
			return fmt.Errorf("%s is %s with %s, not %s with [%s]: %q", r.Name, status.Health, fabrics, health, want, status.Advice)
		}
		return nil
	})
	return status
}

func awaitDAXOverVerbs(t *testing.T, c *localcluster.Cluster) {
	t.Helper()
	for i, peers := range []string{"b:verbs c:verbs", "a:verbs c:verbs", "a:verbs b:verbs"} {
		if status := awaitFabrics(t, c.Replicas[i], admin.Healthy, peers); status.Durability != "dax" {
			t.Fatalf("%s has durability %s", status.Name, status.Durability)
		}
	}
}

// awaitDialled waits until a client has the given fabrics with a, b and c.
func awaitDialled(t *testing.T, db *rmwpaxos.DB, want ...rmwpaxos.Fabric) {
	t.Helper()
	eventually(t, func() error {
		if got := db.Stats().Fabrics; !slices.Equal([]rmwpaxos.Fabric{got["a"], got["b"], got["c"]}, want) {
			return fmt.Errorf("the Dial client has the fabrics %v, not %v", got, want)
		}
		return nil
	})
}

// largeValue does not compress, and with the byte for its type it is stored in exactly 64 KiB.
func largeValue(seed int) []byte {
	value := make([]byte, 64<<10-1)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(value)
	return value
}

func largeKey(seed int) []byte { return fmt.Append(nil, "large-", seed) }

func setLarge(t *testing.T, client *resp.Client, seed int) {
	t.Helper()
	_, err := client.Do(t.Context(), []byte("SET"), largeKey(seed), largeValue(seed))
	succeed(t, err)
}

// wantLarge checks the values of the seeds below count.
func wantLarge(t *testing.T, client *resp.Client, count int) {
	t.Helper()
	for seed := range count {
		reply, err := client.Do(t.Context(), []byte("GET"), largeKey(seed))
		if succeed(t, err); !bytes.Equal(reply.Bytes, largeValue(seed)) {
			t.Fatalf("%s has %d bytes that are not those written", largeKey(seed), len(reply.Bytes))
		}
	}
}
