//go:build integration

package redis_test

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

var (
	seed  = flag.Uint64("seed", 1, "the seed of the differential test")
	steps = flag.Int("steps", 20000, "its number of commands for each protocol")
)

// reply keeps the type byte, so that RESP3's sets, maps and nulls are compared too.
type reply struct {
	kind     byte
	text     string
	elements []reply
}

func (r reply) String() string { return fmt.Sprintf("%c%q%v", r.kind, r.text, r.elements) }

type connection struct {
	t      *testing.T
	socket net.Conn
	reader *bufio.Reader
}

func connect(t *testing.T, network, addr string) *connection {
	socket, err := net.Dial(network, addr)
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return &connection{t, socket, bufio.NewReader(socket)}
}

func (c *connection) do(args ...string) reply {
	var request command.Writer
	request.Array(len(args))
	for _, arg := range args {
		request.Text(arg)
	}
	must(c.t, c.socket.SetDeadline(time.Now().Add(patience)))
	_, err := c.socket.Write(request.Buf)
	must(c.t, err)
	return c.read()
}

func (c *connection) read() reply {
	line, err := c.reader.ReadString('\n')
	must(c.t, err)
	r := reply{kind: line[0], text: line[1 : len(line)-2]}
	n, _ := strconv.Atoi(r.text)
	switch r.kind {
	case '$', '=':
		if n >= 0 {
			data := make([]byte, n+2)
			_, err := io.ReadFull(c.reader, data)
			must(c.t, err)
			r.text = "=" + string(data[:n])
		}
	case '%':
		n *= 2
		fallthrough
	case '*', '~':
		for range n {
			r.elements = append(r.elements, c.read())
		}
	}
	return r
}

func sorted(r reply, group int) reply {
	groups := slices.Collect(slices.Chunk(r.elements, group))
	slices.SortFunc(groups, func(a, b []reply) int { return strings.Compare(a[0].text, b[0].text) })
	r.elements = slices.Concat(groups...)
	return r
}

func shape(r reply) reply {
	if r.kind == '$' && r.text != "-1" || r.kind == ',' {
		r.text = "any"
	}
	for i, element := range r.elements {
		r.elements[i] = shape(element)
	}
	return r
}

// loosened takes out of a reply what Redis does not promise.
var loosened = map[string]func(reply) reply{
	"smembers": unordered, "sinter": unordered, "sunion": unordered, "sdiff": unordered,
	"keys": unordered, "hkeys": unordered, "hvals": unordered,
	"hgetall": func(r reply) reply { return sorted(r, 2) },
	"scan":    scanned(1), "sscan": scanned(1), "hscan": scanned(2), "zscan": scannedScores,
	"srandmember": shape, "hrandfield": shape, "zrandmember": shape,
}

func unordered(r reply) reply { return sorted(r, 1) }

func scanned(group int) func(reply) reply {
	return func(r reply) reply {
		if len(r.elements) == 2 {
			r.elements[1] = sorted(r.elements[1], group)
		}
		return r
	}
}

// slack is how far the two servers' times may be apart.
var slack = map[string]int64{"ttl": 60, "expiretime": 60, "pttl": 60_000, "pexpiretime": 60_000}

type comparison struct {
	t           *testing.T
	ours, redis *connection
	history     []string
	succeeded   map[string]bool
}

func (c *comparison) check(args ...string) reply {
	name := strings.ToLower(args[0])
	c.history = append(c.history, fmt.Sprintf("%.60q", args))
	got := c.ours.do(args...)
	if name == "spop" && c.followPop(args, got) {
		return got
	}
	if name == "dbsize" {
		// Redis counts an expired key until something looks at it.
		c.redis.do(slices.Concat([]string{"exists"}, pools["key"], junk)...)
	}
	want := c.redis.do(args...)
	if loosen := loosened[name]; loosen != nil {
		got, want = loosen(got), loosen(want)
	}
	a, _ := strconv.ParseInt(got.text, 10, 64)
	b, _ := strconv.ParseInt(want.text, 10, 64)
	if a > 0 && b > 0 && max(a-b, b-a) <= slack[name] {
		want.text = got.text
	}
	c.same(got, want)
	c.succeeded[name] = c.succeeded[name] || got.kind != '-'
	return got
}

func (c *comparison) same(got, want reply) {
	if got.String() != want.String() {
		c.t.Fatalf("with -seed %d, after\n%s\n got %.500s\nwant %.500s",
			*seed, strings.Join(c.history[max(len(c.history)-12, 0):], "\n"), got, want)
	}
}

// followPop removes from Redis the members that we chose, if any. They must be there, and as many as were asked for.
func (c *comparison) followPop(args []string, got reply) bool {
	popped, asked := got.elements, int64(1)
	if len(args) == 3 {
		asked, _ = strconv.ParseInt(args[2], 10, 64)
	} else if got.kind == '$' && got.text != "-1" {
		popped = []reply{got}
	}
	if len(popped) == 0 {
		return false
	}
	remove := []string{"srem", args[1]}
	for _, member := range popped {
		remove = append(remove, member.text[1:])
	}
	size, _ := strconv.ParseInt(c.redis.do("scard", args[1]).text, 10, 64)
	want := reply{kind: ':', text: strconv.FormatInt(min(asked, size), 10)}
	c.same(reply{kind: ':', text: strconv.Itoa(len(popped))}, want)
	c.same(c.redis.do(remove...), want)
	return true
}

// queueable leaves out what has no exact reply, spans keys, or is refused earlier here than in Redis.
func queueable(template string) bool {
	name, _, _ := strings.Cut(template, " ")
	return loosened[name] == nil && slack[name] == 0 && !strings.Contains(template, "*key") &&
		!slices.Contains([]string{"spop", "dbsize", "client", "script", "eval", "eval_ro", "evalsha", "exec", "discard"}, name)
}

func (c *comparison) transaction(g *generator) {
	if g.IntN(2) == 0 {
		c.check("watch", g.key)
		if g.IntN(2) == 0 {
			c.check("set", g.key, "5")
		}
	}
	c.check("multi")
	for range g.IntN(6) {
		if template := g.pick(templates); queueable(template) {
			c.check(g.command(template)...)
		}
	}
	c.check(g.expand(g.pick([]string{"exec", "exec", "exec", "exec", "exec", "discard", "multi", "watch K", "exec x"}))...)
	c.check("exec")
}

func TestRepliesAreThoseOfRedis(t *testing.T) {
	addrs, socket := startCluster(t).Addrs(), startRedis(t)
	for protocol := 2; protocol <= 3; protocol++ {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			c := comparison{t: t, ours: connect(t, "tcp", addrs[protocol-2]), redis: connect(t, "unix", socket), succeeded: map[string]bool{}}
			c.ours.do("hello", fmt.Sprint(protocol))
			c.redis.do("hello", fmt.Sprint(protocol))
			g := &generator{Rand: rand.New(rand.NewPCG(*seed, uint64(protocol)))}
			for range *steps {
				switch g.key = g.pick(pools["key"]); {
				case g.IntN(1000) == 0:
					c.check(g.command(g.pick([]string{"flushall", "flushdb sync", "flushall async"}))...)
				case g.IntN(50) == 0:
					c.dwell(g, themes[g.IntN(len(themes))])
				case g.IntN(20) == 0:
					c.transaction(g)
				default:
					c.check(g.command(g.pick(templates))...)
				}
			}
			// These are ours alone, newer than Redis 7.0, or can only fail on one key.
			skipped := strings.Fields("delex delifeq rmw.lock rmw.extend rmw.unlock rmw.once rmw.wait time copy evalsha evalsha_ro")
			// These have a comparison of their own.
			skipped = append(skipped, "blpop", "brpop", "bzpopmin", "bzpopmax")
			for _, spec := range command.All() {
				if spec.Pure() && !c.succeeded[spec.Name] && !slices.Contains(skipped, spec.Name) {
					t.Errorf("%s never succeeded", spec.Name)
				}
			}
		})
	}
}
