package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

const (
	idleWatchers = 10_000
	// settleTime lets the subscriptions be made, and their reads end.
	settleTime = time.Second
	// roundsPerRepeat cuts each repeat into short rounds, since the effect is smaller than a host's drift.
	roundsPerRepeat = 8
)

// crowd connects to a cluster. Its start begins the watchers, each on a key of its own, and returns once all wait.
type crowd func(s *rig.Session, c *rig.Cluster) (start func() error, err error)

func crowdByRedis(s *rig.Session, c *rig.Cluster) (start func() error, err error) {
	addr := c.Addrs()[0]
	conns, before := make([]net.Conn, idleWatchers), rig.OwnMemory(c.Pids()[0])
	for n := range conns {
		if conns[n], err = net.Dial("tcp", addr); err != nil {
			return nil, err
		}
		s.Defer(conns[n].Close)
		if _, err = io.WriteString(conns[n], "GET idle/\r\n"); err == nil {
			_, err = io.ReadFull(conns[n], make([]byte, len("$-1\r\n")))
		}
		if err != nil {
			return nil, err
		}
	}
	s.Figure("RMW.WAIT: memory of the connections, after a GET each and before they wait", []float64{rig.OwnMemory(c.Pids()[0]) - before}, "MB", rig.NoTarget)
	return func() error { return waitOnEach(s, addr, conns) }, nil
}

func waitOnEach(s *rig.Session, addr string, conns []net.Conn) error {
	asker, err := connect(s, addr)
	if err != nil {
		return err
	}
	absent, err := asker.Do(s, "RMW.WAIT", "idle/", "0", "0")
	if err != nil {
		return err
	}
	for n, conn := range conns {
		if _, err := fmt.Fprintf(conn, "RMW.WAIT idle/%d %d 86400000\r\n", n, absent.Elements[0].Int); err != nil {
			return err
		}
	}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		info, err := asker.Do(s, "INFO", "clients")
		if err != nil || strings.Contains(string(info.Bytes), fmt.Sprint("blocked_clients:", idleWatchers)) {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
	return fmt.Errorf("not all clients wait; the limit on open files must be above %d", idleWatchers)
}

func crowdByDial(s *rig.Session, c *rig.Cluster) (start func() error, err error) {
	db, err := dial(s, c.Addrs()[0])
	return func() error { return watchEach(s, db) }, err
}

func watchEach(s *rig.Session, db *rmwpaxos.DB) error {
	watching, stop := context.WithCancelCause(s)
	var begun sync.WaitGroup
	s.Defer(func() error {
		defer stop(nil)
		return context.Cause(watching)
	})
	for n := range idleWatchers {
		begun.Add(1)
		key, first := fmt.Sprint("idle/", n), true
		go func() {
			for _, err := range db.Watch(watching, key) {
				if err != nil {
					stop(err)
				}
				if first {
					first = false
					begun.Done()
				}
			}
		}()
	}
	begun.Wait()
	return context.Cause(watching)
}

func idleCost(s *rig.Session) error {
	s.Note("The cost is what the three replicas, and for Watch the Dial client, use beyond what they did once all were connected.")
	s.Note("The writes go to other keys, through the replica that has the waiting connections. They alternate with writes to a cluster without watchers.")
	if err := s.Scope(func() error { return measureCrowd(s, "Watch", crowdByDial, os.Getpid()) }); err != nil {
		return err
	}
	return s.Scope(func() error { return measureCrowd(s, "RMW.WAIT", crowdByRedis) })
}

func measureCrowd(s *rig.Session, name string, gather crowd, clients ...int) error {
	spec := rig.Spec{Replicas: 3, Flags: []string{"--max-connections", fmt.Sprint(idleWatchers + 200)}}
	watched, err := s.Cluster(spec)
	if err != nil {
		return err
	}
	start, err := gather(s, watched)
	if err != nil {
		return err
	}
	pids := append(watched.Pids(), clients...)
	debug.FreeOSMemory()
	percentBefore, megabytesBefore, err := usage(s, pids)
	if err != nil {
		return err
	}
	if err := start(); err != nil {
		return err
	}
	percent, megabytes, err := usage(s, pids)
	if err != nil {
		return err
	}
	s.Figure(name+": CPU of 10,000 idle watchers, in percent of a core", []float64{percent - percentBefore}, "%", rig.AtMost(5))
	var total, most float64
	for i := range pids {
		more := megabytes[i] - megabytesBefore[i]
		total, most = total+more, max(most, more)
	}
	s.Figure(name+": their memory", []float64{total}, "MB", rig.AtMost(50))
	s.Figure(name+": of that, in the process that has them", []float64{most}, "MB", rig.NoTarget)

	plain, err := s.Cluster(spec)
	if err != nil {
		return err
	}
	defer func(settings rig.Settings) { s.Settings = settings }(s.Settings)
	s.Repeats, s.Duration = s.Repeats*roundsPerRepeat, s.Duration/(2*roundsPerRepeat)
	for _, w := range []struct{ clients, keys int }{{1, 1}, {64, manyKeys}} {
		label := fmt.Sprintf("%s: %d writing", name, w.clients)
		with, without := writers(label+", with watchers", watched.Through(0), w.clients, w.keys), writers(label+", without", plain.Through(0), w.clients, w.keys)
		if err := s.Measure(with, without); err != nil {
			return err
		}
		s.Figure(label+", throughput with watchers over without", report.Ratios(with.Values(rig.Throughput), without.Values(rig.Throughput)), "×", rig.AtLeast(0.95))
	}
	return nil
}

// usage is the percent of a core that processes use, and the megabytes of each, once they have settled.
func usage(s *rig.Session, pids []int) (percent float64, megabytes []float64, err error) {
	if err := s.Sleep(settleTime); err != nil {
		return 0, nil, err
	}
	start, before := time.Now(), rig.CPUTime(pids...)
	err = s.Sleep(s.Duration)
	for _, pid := range pids {
		megabytes = append(megabytes, rig.OwnMemory(pid))
	}
	return 100 * float64(rig.CPUTime(pids...)-before) / float64(time.Since(start)), megabytes, err
}
