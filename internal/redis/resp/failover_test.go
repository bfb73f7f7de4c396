package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

// The keys b, c and a have slots 3300, 7365 and 15495: one in each third.
var (
	here   = directory.Member{Node: directory.Node{ID: 1, Host: "here", Port: 1}, Name: "1", Voting: true, Cluster: true, Since: 1}
	second = directory.Member{Node: directory.Node{ID: 2, Host: "second", Port: 2}, Name: "2", Voting: true, Cluster: true, Since: 2}
	third  = directory.Member{Node: directory.Node{ID: 3, Host: "::3", Port: 3}, Name: "3", Voting: true, Cluster: true, Since: 0}
)

func (s *testServer) learn(standing directory.Standing, others ...directory.Member) {
	s.Direct(directory.Facts{Self: here, Standing: standing, Others: others, Seats: []string{"1", "2", "3"}, SentinelUsed: s.AskedAsSentinel()}.View())
}

func (p *peer) expectRaw(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(p.reader, got); err != nil || string(got) != want {
		p.t.Fatalf("got %q (%v), want %q", got, err, want)
	}
}

func TestSentinelNamesAMasterOnlyWhileItKnowsOne(t *testing.T) {
	s := start(t, Config{})
	p := s.connect()
	p.run("SENTINEL get-master-addr-by-name x; SENTINEL MASTERS", "MASTERDOWN…", "[[name mymaster ip  port 0 runid "+strings.Repeat("0", 40)+" flags s_down,…")
	s.learn(directory.Serving, second, third)
	p.run("SENTINEL get-master-addr-by-name any; SENTINEL MASTER any; SENTINEL SENTINELS any; SENTINEL REPLICAS any; SENTINEL CKQUORUM any; ROLE",
		"[::3 3]", "[name any ip ::3 port 3 …", "[[name "+nodeID(second.Node)+" ip second port 2 …", "[]", "OK 3 …", "[master 0 []]")
	p.run(`SENTINEL MASTER "mymaster a 1 elsewhere 2"; SENTINEL MASTER ""; SENTINEL MASTER; SENTINEL FAILOVER any; CLUSTER SLOTS; READONLY`,
		"ERR a master name…", "ERR a master name…", "ERR wrong number…", "ERR unknown subcommand…", string(errNoCluster), string(errNoCluster))
	for i := range 2 * maxMasterNames {
		p.run(fmt.Sprint("SENTINEL SLAVES name", i), "[]")
	}
	if names := s.masters.all(); len(names) != len(usualMasterNames)+maxMasterNames {
		t.Errorf("%d names are kept", len(names))
	}
}

func TestSubscribersHearOfANewMaster(t *testing.T) {
	s := start(t, Config{})
	s.learn(directory.Serving, third)
	s.connect().run("SENTINEL MASTER own", "[name own…")
	old, modern := s.connect(), s.connect()
	old.run("SUBSCRIBE +switch-master +sentinel; PING; GET k; SUBSCRIBE news; PSUBSCRIBE news.*",
		"[subscribe +switch-master 1]", "[subscribe +sentinel 2]", "[pong ]", "ERR Can't execute 'get'…", string(errNoMessages), string(errNoMessages))
	modern.send("HELLO 3\r\nPSUBSCRIBE [-+]sdown\r\nPING\r\n")
	for line := ""; line != "+PONG\r\n"; {
		var err error
		line, err = modern.reader.ReadString('\n')
		must(t, err)
	}

	s.learn(directory.Serving)
	old.expect("[message +switch-master mymaster ::3 3 here 1]", "[message +switch-master rmwpaxos ::3 3 here 1]", "[message +switch-master own ::3 3 here 1]")
	modern.expectRaw(">4\r\n$8\r\npmessage\r\n$9\r\n[-+]sdown\r\n$6\r\n+sdown\r\n$21\r\nmaster mymaster ::3 3\r\n")
	s.learn(directory.Serving, second)
	old.expect("[message +sentinel sentinel "+nodeID(second.Node)+" second 2 @ mymaster here 1]", "[message +sentinel…", "[message +sentinel…")
	old.run("UNSUBSCRIBE; PUNSUBSCRIBE; INCR k", "[unsubscribe +switch-master 1]", "[unsubscribe +sentinel 0]", "[punsubscribe nil 0]", "1")
	s.learn(directory.Stopping, second)
	old.run("SUBSCRIBE +switch-master; RESET; INCR k", "[subscribe +switch-master 1]", "RESET", "2")
	old.run("SUBSCRIBE +"+strings.Repeat("x", maxChannel)+"; INCR k", "ERR subscription too large…", "3")
}

func TestACutOffReplicaClosesConnectionsOnlyWhereSentinelIsUsed(t *testing.T) {
	s := start(t, Config{Engine: failing(map[string]error{"k": register.ErrUnavailable})})
	p, listener := s.connect(), s.connect()
	s.learn(directory.CutOff, second)
	p.run("INCR k", "TRYAGAIN…")
	p.run("SENTINEL MASTER m", "MASTERDOWN…")
	s.learn(directory.Serving, second)
	listener.run("SUBSCRIBE +switch-master", "[subscribe…")
	p.run("INCR k", "TRYAGAIN…")
	p.run("PING", "PONG")
	s.learn(directory.CutOff, second)
	listener.expectClosed()
	p.run("INCR k", "TRYAGAIN…")
	p.expectClosed()
}

func TestClusterTellsTheHomes(t *testing.T) {
	s := start(t, Config{Cluster: true})
	p, one, two := s.connect(), nodeID(here.Node), nodeID(second.Node)
	p.run("CLUSTER SLOTS; CLUSTER INFO; SET b 1; DBSIZE", "CLUSTERDOWN…", "cluster_state:fail…", "OK", "TRYAGAIN…")
	s.learn(directory.Serving, second)
	p.run("CLUSTER SLOTS; CLUSTER NODES; CLUSTER SHARDS; CLUSTER INFO; CLUSTER MYID; CLUSTER KEYSLOT b; READONLY; INFO cluster",
		fmt.Sprintf("[[0 5460 [here 1 %s []]] [5461 10921 [second 2 %s []]] [10922 13652 [here 1 %[1]s []]] [13653 16383 [second 2 %[2]s []]]]", one, two),
		one+" here:1@0 myself,master - 0 0 0 connected 0-5460 10922-13652\n"+two+" second:2@0 master - 0 0 0 connected 5461-10921 13653-16383\n",
		"[[slots [0 5460 10922 13652] nodes [[id "+one+" port 1 ip here endpoint here role master …", "cluster_state:ok…", one, "3300", "OK", "# Cluster\r\ncluster_enabled:1\r\n")
	p.run("SET a 1; SET c 1; MGET a b c; KEYS *; DBSIZE; SCAN 0; FLUSHALL; EXISTS a b c", "OK", "OK", "[1 1 1]", "[b]", "1", "[0 [b]]", "OK", "0")
	p.run("COMMAND GETKEYS MSET a 1 b 2; COMMAND GETKEYS RMW.ONCE id 7 EVAL s 1 k x; COMMAND GETKEYS ZUNIONSTORE d 1 s; COMMAND GETKEYS EVAL s 9 k; COMMAND GETKEYS GET",
		"[a b]", "[k]", "[d s]", "ERR The command has no key arguments", "ERR Invalid arguments…")
}

func TestWhoIsMoved(t *testing.T) {
	s := start(t, Config{Cluster: true})
	plain, told := s.connect(), s.connect()
	s.learn(directory.Serving)
	told.run("CLUSTER SLOTS", "[[0 16383 …")
	s.learn(directory.Serving, second, third)
	plain.run("INCR a", "1")
	told.run("INCR a; INCR b; RMW.ONCE id 1 INCR a; MULTI; INCR a; EXEC", "MOVED 15495 ::3:3", "1", "2", "OK", "MOVED…", "EXECABORT…")
	told.run("CLUSTER SLOTS; INCR a", "[[0 5460 …", "3")

	s.learn(directory.Stopping, second)
	plain.run("INCR b; INCR b; PING", "MOVED 3300 second:2", "MOVED 3300 second:2", "PONG")
	s.learn(directory.CutOff, second)
	plain.run("INCR b", "MOVED 3300 second:2")
	eventually(t, "a guess that is followed at once is not repeated", func() bool {
		plain.send("INCR b\r\n")
		return strings.HasPrefix(plain.receive(), "TRYAGAIN not applied: this replica is cut off")
	})
	s.learn(directory.CutOff)
	plain.run("INCR b", "2")
	if moved := Error("MOVED 1 second:2"); !errors.Is(moved, register.ErrUnavailable) || errors.Is(moved, register.ErrUncertain) {
		t.Error("MOVED does not count as not applied")
	}
}

func TestQuestionsAboutScriptsAreBounded(t *testing.T) {
	const sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
	asked := make(chan struct{}, 10*maxQuestions)
	s := start(t, Config{AskOthers: func(context.Context, []byte) []byte {
		asked <- struct{}{}
		return []byte("kreturn 'another script'")
	}})
	p := s.connect()
	p.run("EVALSHA short 0; EVALSHA "+strings.Repeat("z", 40)+" 0; EVALSHA "+sha+" 0", "NOSCRIPT…", "NOSCRIPT…", "NOSCRIPT…")
	if len(asked) != 1 {
		t.Errorf("%d questions for one SHA-1", len(asked))
	}
	eventually(t, "a flood of unknown scripts stops being passed on", func() bool {
		before := len(asked)
		p.run("EVALSHA "+sha+" 0", "NOSCRIPT…")
		return len(asked) == before
	})
}
