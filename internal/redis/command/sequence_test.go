package command

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func TestANumberedRequestAppliesOnce(t *testing.T) {
	s := newStore(t)
	s.expect(`
		RMW.ONCE a 0 INCR k → :1
		RMW.ONCE a 0 INCR k → :1
		RMW.ONCE b 7 INCR k → :2
		RMW.ONCE a 300 INCR k → :3
		RMW.ONCE b 7 INCR k → :2
		RMW.ONCE a 0 INCR k → -STALE this client has reached sequence number 300…
		RMW.ONCE a 299 INCR k → -STALE…
		RMW.ONCE a 300 DECR k → -ERR this client used this sequence number for a different command…
		RMW.ONCE a INCR k → :4
		RMW.ONCE a 300 INCR k → :3
		RMW.ONCE a 1 INCR other → :1
		DEL k → :1
		RMW.ONCE a 300 INCR k → :3
		RMW.ONCE a 9223372036854775807 EVAL return·{redis.call('incr',KEYS[1]),false} 1 k → *2 :1 $-1
		RMW.ONCE a 9223372036854775807 EVAL return·{redis.call('incr',KEYS[1]),false} 1 k → *2 :1 $-1
		RMW.ONCE b 8 SADD k m → -WRONGTYPE…
		RMW.ONCE b 8 SADD k m → -WRONGTYPE…
		RMW.ONCE a -1 INCR k → !ERR the sequence number is not an integer…
		RMW.ONCE a 1.5 INCR k → !ERR the sequence number is not an integer…
		RMW.ONCE a 9223372036854775808 INCR k → !ERR the sequence number is not an integer…
		RMW.ONCE a 1 INCR → !ERR wrong number of arguments for 'incr' command
		RMW.ONCE a 1 GET k → !ERR RMW.ONCE takes a command that writes one key
		GET k → $1 1`)
}

func TestABusyClientKeepsOneReceiptForAMinuteAfterItsLast(t *testing.T) {
	s := newStore(t)
	s.engine.MaxValue = 128
	for n := 1; n <= 5000; n++ {
		s.now = s.now.Add(time.Second)
		s.expect(fmt.Sprintf("RMW.ONCE a %d INCR k → :%d\nRMW.ONCE b %[1]d INCR k → :%[3]d", n, 2*n-1, 2*n))
	}
	s.now = s.now.Add(ReceiptLife)
	s.expect(`RMW.ONCE a 5000 INCR k → :9999`)
	s.now = s.now.Add(time.Second)
	s.expect(`RMW.ONCE a 1 INCR k → :10001`)
}

func TestClientReceiptFormat(t *testing.T) {
	s := newStore(t)
	env := register.Env{Time: register.Time{Now: s.now.UnixMilli()}}
	if err := s.prepare("RMW.ONCE", "id", "300", "INCR", "k"); err != nil {
		t.Fatal(err)
	}
	next, _ := s.job.Apply(register.Value{}, env)
	golden(t, "testdata/receipts-v1-client", string(next.Receipts))
	stored, _ := os.ReadFile("testdata/receipts-v1-client")
	if _, write := s.job.Apply(register.Value{Receipts: stored}, env); write || string(s.job.Out.Buf) != ":1\r\n" {
		t.Errorf("a stored receipt gives %q, and writes: %v", s.job.Out.Buf, write)
	}
}
