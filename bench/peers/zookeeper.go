package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

const (
	// zooKeeperJar is Debian's, whose manifest names the rest.
	zooKeeperJar = "/usr/share/java/zookeeper.jar"
	loggerJar    = "/usr/share/java/slf4j-simple.jar"
	// javaWarmUp lets the JVM compile ZooKeeper's hot paths, in so many times the length of a round.
	javaWarmUp = 10
)

func (m medium) versusZooKeeper(s *rig.Session) error {
	fileSystem := s.FileSystem(m.memory)
	if m.memory != (fileSystem == "tmpfs") {
		return rig.Skip(fmt.Sprintf("the data would be on %s; --dir names another place", fileSystem))
	}
	theirs, err := startZooKeeper(s, m.memory)
	if err != nil {
		return err
	}
	ours, err := s.Cluster(rig.Spec{Replicas: 3, Durability: m.durability})
	if err != nil {
		return err
	}
	s.Note(fmt.Sprintf("Both have three members, with their data on %s. RMWPaxos has %s durability, and its clients send INCR to the Redis port.", fileSystem, m.durability))
	s.Note(fmt.Sprintf("ZooKeeper %s gets an unconditional setData, its cheapest write, from go-zookeeper, whose callers share one session per member.", theirs.version))
	s.Note(fmt.Sprintf("It is warmed up for %s. Its lone client talks to the leader. Its 64 clients are measured both ways, and the better one counts.", javaWarmUp*s.Duration))
	leader := theirs.through(theirs.leader)
	lone, theirLone := writers("1 client: RMWPaxos", ours.Through(0), 1, 1), writers("1 client: ZooKeeper", leader, 1, 1)
	many := writers("64 clients, 10,000 keys, all replicas: RMWPaxos", ours.Through(), 64, manyKeys)
	theirMany := []*rig.Trial{
		writers("64 clients, 10,000 keys, all members: ZooKeeper", theirs.through(0, 1, 2), 64, manyKeys),
		writers("64 clients, 10,000 keys, the leader: ZooKeeper", leader, 64, manyKeys),
	}
	theirMany[1].Keys = theirMany[0].Keys
	warmUp := []*rig.Trial{writers("warming up", theirMany[0].System, 64, 64)}
	err = s.Filled(warmUp, func() error {
		_, err := s.Disturb(warmUp, func(func(string)) error { return s.Sleep(javaWarmUp * s.Duration) })
		return err
	})
	if err != nil {
		return err
	}
	if err := s.Measure(lone, theirLone, many, theirMany[0], theirMany[1]); err != nil {
		return err
	}
	best := slices.MaxFunc(theirMany, func(a, b *rig.Trial) int { return cmp.Compare(a.Median(rig.Throughput), b.Median(rig.Throughput)) })
	s.Ratio("1 client, ZooKeeper's p50 over ours", rig.P50, theirLone, lone, rig.NoTarget)
	s.Ratio("64 clients, throughput over ZooKeeper's", rig.Throughput, many, best, rig.NoTarget)
	return nil
}

type ensemble struct {
	members  []*rig.Process
	sessions []*zk.Conn
	leader   int
	version  string
}

func startZooKeeper(s *rig.Session, memory bool) (*ensemble, error) {
	const size = 3
	_, noJava := exec.LookPath("java")
	if _, noJar := os.Stat(zooKeeperJar); noJar != nil || noJava != nil {
		return nil, rig.Skip("ZooKeeper is missing; on Debian: apt-get install libzookeeper-java default-jre-headless")
	}
	// Each member has a port for clients, one for followers and one for elections.
	addrs, err := rig.FreeAddrs(3 * size)
	if err != nil {
		return nil, err
	}
	portOf := func(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }
	// The times are those of the sample configuration.
	shared := "tickTime=2000\ninitLimit=10\nsyncLimit=5\nadmin.enableServer=false\nclientPortAddress=127.0.0.1\n"
	for i := range size {
		shared += fmt.Sprintf("server.%d=%s:%s\n", i+1, addrs[size+i], portOf(addrs[2*size+i]))
	}
	e := &ensemble{}
	for i := range size {
		dir, err := s.TempDir(memory)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(
			os.Mkdir(filepath.Join(dir, "data"), 0o700),
			os.WriteFile(filepath.Join(dir, "data", "myid"), fmt.Appendln(nil, i+1), 0o600),
			os.WriteFile(filepath.Join(dir, "zoo.cfg"), fmt.Appendf(nil, "%sdataDir=./data\nclientPort=%s\n", shared, portOf(addrs[i])), 0o600),
		); err != nil {
			return nil, err
		}
		member, err := s.Spawn(dir, "java", "-cp", zooKeeperJar+":"+loggerJar, "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
			"org.apache.zookeeper.server.quorum.QuorumPeerMain", "./zoo.cfg")
		if err != nil {
			return nil, err
		}
		e.members = append(e.members, member)
	}
	for i, member := range e.members {
		if err := member.Await(s, func(ctx context.Context) error { return e.learnRole(ctx, i, addrs[i]) }); err != nil {
			return nil, err
		}
		session, _, err := zk.Connect(addrs[i:i+1], 30*time.Second, zk.WithLogger(log.New(io.Discard, "", 0)))
		if err != nil {
			return nil, err
		}
		s.Defer(func() error { session.Close(); return nil })
		e.sessions = append(e.sessions, session)
	}
	return e, nil
}

var serverReport = regexp.MustCompile(`(?s)version: ([\d.]+).*Mode: (leader|follower)`)

// learnRole fails until the member serves.
func (e *ensemble) learnRole(ctx context.Context, member int, addr string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	deadline, _ := ctx.Deadline()
	_ = conn.SetDeadline(deadline)
	_, _ = io.WriteString(conn, "srvr") // If either fails, there is no report.
	text, _ := io.ReadAll(conn)
	found := serverReport.FindStringSubmatch(string(text))
	if found == nil {
		return fmt.Errorf("it says %.100q", text)
	}
	if e.version = found[1]; found[2] == "leader" {
		e.leader = member
	}
	return nil
}

// through spreads callers over members.
func (e *ensemble) through(members ...int) rig.System {
	return rig.System{Pids: pidsOf(e.members), Target: func(n int, keys *load.Keyspace) (load.Client, error) {
		return zooKeeperCaller{e.sessions[members[n%len(members)]], keys}, nil
	}}
}

// zooKeeperCaller counts with a node's version, which starts at zero and rises by one with each write.
type zooKeeperCaller struct {
	session *zk.Conn
	keys    *load.Keyspace
}

func (zooKeeperCaller) Close() error { return nil }

func (c zooKeeperCaller) Do(ops []load.Op) error {
	if len(ops) == 1 {
		return c.do(&ops[0])
	}
	// Only filling and checking send batches.
	errs := make([]error, len(ops))
	var calls sync.WaitGroup
	for i := range ops {
		calls.Go(func() { errs[i] = c.do(&ops[i]) })
	}
	calls.Wait()
	return errors.Join(errs...)
}

func (c zooKeeperCaller) do(op *load.Op) (err error) {
	const anyVersion = -1
	path, data := string(c.keys.AppendName([]byte("/"), op.Key)), []byte("1")
	var stat *zk.Stat
	if op.Write {
		if stat, err = c.session.Set(path, data, anyVersion); errors.Is(err, zk.ErrNoNode) {
			stat = &zk.Stat{}
			_, err = c.session.Create(path, data, 0, zk.WorldACL(zk.PermAll))
		}
	} else if _, err = c.session.Sync(path); err == nil { // A follower may lag otherwise.
		_, stat, err = c.session.Get(path)
	}
	if err == nil {
		op.Value = int64(stat.Version) + 1
	}
	return err
}
