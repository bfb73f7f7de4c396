package replica

import (
	"slices"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const (
	checkInterval = time.Second
	// lookupInterval is for the checks that cost more.
	lookupInterval = 5 * time.Second
	// hangTime is how long a check may take before that is a finding itself.
	hangTime = 10 * time.Second
)

// finding is what a check has to say. The zero finding means that all is well.
type finding struct {
	advice string
	// grave means that the replica has stopped doing part of its job, or would not survive a restart.
	grave bool
}

func grave(advice string) finding  { return finding{advice, true} }
func remark(advice string) finding { return finding{advice, false} }

// check looks at one thing that a replica relies on. It may block.
type check struct {
	hazard   admin.Hazard
	interval time.Duration
	run      func() finding
	// hung is what it means if run does not return.
	hung finding
}

// checks are the rows of the table in docs/monitoring.md that take a look outside the replica's memory.
func (r *Replica) checks() []check {
	hungDisk := grave("the file system of " + r.config.Data + " does not answer; check its disk")
	return []check{
		{admin.DataFile, checkInterval, r.checkDataFile, hungDisk},
		{admin.Disk, checkInterval, r.checkDisk, hungDisk},
		{admin.Secrets, checkInterval, r.checkSecrets, grave("reading the key, password or TLS files hangs, and so would the next start; check their file system")},
		{admin.Certificate, checkInterval, func() finding { return checkCertificate(r.credentials.Load(), time.Now()) }, finding{}},
		{admin.Connections, checkInterval, r.connectionsCheck(), finding{}},
		{admin.Address, lookupInterval, r.addressCheck(hostAddresses), finding{}},
		{admin.Names, lookupInterval, r.checkNames, grave("looking up this replica's own addresses hangs, and so would the next start; check the name servers")},
		{admin.Datagrams, checkInterval, r.datagramsCheck(), finding{}},
		{admin.RDMA, checkInterval, r.checkRDMA, finding{}},
		{admin.Background, checkInterval, r.checkBackground, grave("the background work that follows the other members hangs, so new addresses go unnoticed; restart this replica")},
	}
}

// findings has the latest word of each check, so that a report never waits for one.
type findings struct {
	mu     sync.Mutex
	latest map[admin.Hazard]finding
}

func (f *findings) set(hazard admin.Hazard, found finding) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.latest == nil {
		f.latest = map[admin.Hazard]finding{}
	}
	f.latest[hazard] = found
}

func (f *findings) get(hazard admin.Hazard) finding {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.latest[hazard]
}

// watch repeats a check until stop is closed. Nothing waits for it.
// It takes two bad looks in a row to report one, since a file may be half written.
func (f *findings) watch(c check, stop <-chan struct{}) {
	for suspect := false; ; {
		result := make(chan finding, 1)
		go func() { result <- c.run() }()
		var found finding
		select {
		case found = <-result:
		case <-time.After(hangTime):
			f.set(c.hazard, c.hung)
			found = <-result
		}
		if suspect || found.advice == "" {
			f.set(c.hazard, found)
		}
		suspect = found.advice != ""
		select {
		case <-time.After(c.interval):
		case <-stop:
			return
		}
	}
}

// addHazards completes a report with what threatens this replica.
func (r *Replica) addHazards(status *admin.Status, stalled bool, gossipProblems []string) {
	status.Hazards = []admin.Hazard{}
	var logStuck bool
	status.LogLinesDropped, logStuck = r.logQueue.Dropped()
	for _, hazard := range admin.Hazards {
		found := r.findings.get(hazard)
		switch {
		case hazard == admin.Loop && stalled:
			found = grave(stallAdvice)
		case hazard == admin.Log && logStuck:
			found = remark("the log takes no lines, so they are dropped; see to whatever reads it")
		case hazard == admin.Volatile && status.Durability == "volatile":
			found = remark("this replica's data file is volatile, so a reboot costs it its data and its vote; to keep them, restart it with --durability auto")
		case hazard == admin.Gossip && len(gossipProblems) > 0:
			// Gossip logs these itself, so only Status adds them to the advice.
			status.Hazards = append(status.Hazards, hazard)
		}
		if found.advice == "" {
			continue
		}
		if status.Hazards = append(status.Hazards, hazard); !slices.Contains(status.Advice, found.advice) {
			status.Advice = append(status.Advice, found.advice)
		}
		if found.grave && status.Health == admin.Healthy {
			status.Health = admin.Degraded
		}
	}
}

// checkBackground returns once follow has come round again.
func (r *Replica) checkBackground() finding {
	select {
	case r.changed <- struct{}{}:
	case <-r.life.Done():
	}
	return finding{}
}
