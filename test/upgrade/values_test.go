//go:build integration

package upgrade_test

import (
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"strings"
	"testing"
	"time"
)

// fact is a request, and the reply that it must get from now on.
type fact struct {
	request []string
	reply   string
}

type facts []fact

func (f facts) check(t *testing.T, c client) {
	t.Helper()
	for _, fact := range f {
		c.want(t, fact.reply, fact.request...)
	}
}

// noise does not compress, and takes several datagrams.
func noise() string {
	data := make([]byte, 12_000)
	rand.Read(data)
	return string(data)
}

// storeEachKind writes keys with a prefix through a Redis client. It returns what Redis and Dial clients must find.
func storeEachKind(t *testing.T, c client, prefix string) (redis, dial facts) {
	t.Helper()
	holds := func(reply string, request ...string) { redis = append(redis, fact{request, reply}) }
	for name, value := range map[string]string{
		"empty": "", "binary": "\x00\xff\r\n", "number": "-42", "compressed": strings.Repeat("again and ", 2000), "large": noise(),
	} {
		c.want(t, "OK", "SET", prefix+name, value)
		holds(value, "GET", prefix+name)
		dial = append(dial, fact{[]string{"read", prefix + name}, hex.EncodeToString([]byte(value))})
	}
	c.ask(t, "SADD", prefix+"set", "x", "y")
	holds("x y", "SMEMBERS", prefix+"set")
	c.ask(t, "HSET", prefix+"hash", "f", "1", "g", "2")
	holds("f 1 g 2", "HGETALL", prefix+"hash")
	c.ask(t, "SET", prefix+"deleted", "gone")
	c.ask(t, "DEL", prefix+"deleted")
	holds(null, "GET", prefix+"deleted")

	deadline := strconv.FormatInt(time.Now().Add(time.Hour).UnixMilli(), 10)
	c.want(t, "OK", "SET", prefix+"expiring", "soon", "PXAT", deadline)
	holds("soon", "GET", prefix+"expiring")
	holds(deadline, "PEXPIRETIME", prefix+"expiring")
	holds("-1", "PEXPIRETIME", prefix+"number")

	// The owner gets its token again, and keeps the longer lease.
	token := c.ask(t, "RMW.LOCK", prefix+"lock", "owner", "3600000")
	holds(null, "RMW.LOCK", prefix+"lock", "rival", "1000")
	holds(token, "RMW.LOCK", prefix+"lock", "owner", "1000")
	dial = append(dial, fact{[]string{"lock", prefix + "lock"}, "taken"})
	return redis, dial
}

// wantHigherToken takes a free lock, whose last holder had the given token.
func wantHigherToken(t *testing.T, c client, key, token string) {
	t.Helper()
	next := c.ask(t, "RMW.LOCK", key, "successor", "3600000")
	before, err := strconv.ParseUint(token, 10, 64)
	if after, _ := strconv.ParseUint(next, 10, 64); err != nil || after <= before {
		t.Errorf("%s: the token of %s went from %s to %s", c.name, key, token, next)
	}
}

// passLockOn frees a lock of storeEachKind, and takes it for another owner.
func passLockOn(t *testing.T, c client, prefix string) {
	t.Helper()
	token := c.ask(t, "RMW.LOCK", prefix+"lock", "owner", "1000")
	c.ask(t, "RMW.UNLOCK", prefix+"lock", "owner")
	wantHigherToken(t, c, prefix+"lock", token)
}
