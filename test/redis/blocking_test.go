//go:build integration

package redis_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// The random comparison leaves the blocking pops out, since each that times out costs Redis a tick of 100 ms.
func TestBlockingPopsAndWatchAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	addrs, socket := startCluster(t).Addrs(), startRedis(t)
	for protocol := 2; protocol <= 3; protocol++ {
		pair := func(addr string) *comparison {
			c := &comparison{t: t, ours: connect(t, "tcp", addr), redis: connect(t, "unix", socket), succeeded: map[string]bool{}}
			c.ours.do("hello", fmt.Sprint(protocol))
			c.redis.do("hello", fmt.Sprint(protocol))
			return c
		}
		c, other := pair(addrs[0]), pair(addrs[1])
		for pop, push := range map[string]string{"blpop": "rpush k a b c", "brpop": "rpush k a b c", "bzpopmin": "zadd k 1.5 a 2 b inf c", "bzpopmax": "zadd k 1 a 2 b -3 c"} {
			run := func(c *comparison, commands string) {
				for command := range strings.SplitSeq(strings.NewReplacer("POP", pop, "PUSH", push).Replace(commands), "; ") {
					c.check(strings.Fields(command)...)
				}
			}
			run(c, "del k; POP k 0.01; PUSH; POP k 0; POP k k 1e-9; POP k; POP k -1; POP k x; POP k nan; POP k 0x1; exists k")
			run(c, "multi; POP k 0; PUSH; POP k 0; POP k -1; exec; set k v; POP k 0; POP k x; del k")
			c.check("eval", "return {redis.pcall(ARGV[1], KEYS[1], 0)}", "1", "k", pop)

			run(c, "del k")
			for _, waiter := range []*connection{c.ours, c.redis} {
				_, err := fmt.Fprintf(waiter.socket, "ping\r\n%s k 0\r\ntype k\r\n", pop)
				must(t, err)
				waiter.read()
			}
			for !strings.Contains(other.redis.do("info", "clients").text, "blocked_clients:1") ||
				!strings.Contains(connect(t, "tcp", addrs[0]).do("info", "clients").text, "blocked_clients:1") {
				time.Sleep(time.Millisecond)
			}
			run(other, "PUSH")
			c.same(c.ours.read(), c.redis.read())
			c.same(c.ours.read(), c.redis.read())

			run(c, "del k; watch k")
			run(other, "PUSH; del k")
			run(c, "multi; set k v; exec; watch k")
			run(other, "set j v; del j; del k")
			run(c, "multi; set k v; exec")
		}
	}
}
