package main

// tests are those of a package whose names match a pattern. Flags for them may follow the package.
type tests struct{ pkg, pattern string }

var (
	simulator     = tests{"./internal/sim", "^TestFixedSeeds$"}
	campaign      = tests{"./internal/sim -seeds=100000", "^TestFixedSeeds$"}
	replicaTests  = tests{"./internal/replica", "^Test"}
	pmemTests     = tests{"./pmem", "^Test"}
	directed      = tests{"./internal/sim", "^TestDirected"}
	proposerTests = tests{"./proposer", "^Test"}
)

// mutant is a bug: old, which must occur once in file, becomes new.
type mutant struct {
	name     string
	tests    tests
	file     string
	old, new string
}

var mutants = []mutant{
	// Exactly once.
	{"rule 1: a write-through drops prev", simulator, "proposer/vote.go",
		"p.propose(l, l.key.held)", "p.propose(l, paxos.State{Version: l.key.held.Version, Cur: l.key.held.Cur, Value: l.key.held.Value})"},
	{"rule 2: answers to a prepare do not repeat what was learned", simulator, "acceptor/acceptor.go",
		"a.learned.highest(m.Ticket), a.learned.boot", "a.learned.highest(m.Ticket), a.learned.boot\nif m.Kind != paxos.Vote { reply.Learned = 0 }"},
	{"rule 3: a restarted acceptor is believed", simulator, "proposer/voters.go",
		"v.known && v.bootSeq < a.state.Cur.Seq", "true"},
	{"an eviction keeps the boot number", simulator, "acceptor/learned.go", "l.boot++", ""},
	{"a freed tombstone is not recorded as learned", simulator, "acceptor/acceptor.go", "a.learned.record(r.Cur)", ""},
	{"an attempt that may still win is given up", simulator, "proposer/attempt.go", "case k.heldRound.N < a.round.N:", "case false:"},
	{"the next voters vouch for what the old ones saw", directed, "internal/paxos/config.go", "set.from <= epoch && ", ""},
	{"a write that was sent is called not applied", simulator, "proposer/batch.go",
		"w.request.Err = errUnanswered", "w.request.Err = errNoQuorum"},
	{"a cancelled write is called not applied", replicaTests, "internal/replica/call.go", "r.Err, ctx.Err())", "register.ErrUnavailable, ctx.Err())"},

	// Consensus.
	{"a duplicate reply is counted", simulator, "proposer/vote.go",
		"l.agreed |= 1 << position", "if l.agreed.Has(position) { l.agreed |= l.agreed + 1 }\nl.agreed |= 1 << position"},
	{"a stale value answers a no-op", simulator, "proposer/lane.go",
		"keeps the promise.\n\t\tp.read(l)", "keeps the promise.\n\t\tp.finish(l)"},
	{"a read believes one acceptor", simulator, "proposer/prepare.go", "case p.roll.IsQuorum(s.by) && (", "case p.roll.IsQuorum(l.answered) && ("},
	{"an inconsistent quorum is not written through", simulator, "proposer/prepare.go", "if p.roll.IsQuorum(highest.by) {", "if true {"},
	{"a round number is promised twice", simulator, "acceptor/acceptor.go", "round.N > r.Ack.N", "round.N >= r.Ack.N"},
	{"expiry is not written", simulator, "internal/register/batch.go", "if expired {\n\t\tb.advance()\n\t}", ""},
	{"a damaged datagram is believed", simulator, "internal/link/receive.go", "checked, ok := checkedFrames(datagram); !ok",
		"checked := datagram[headerSize : len(datagram)-checksumSize]; false"},

	// Time.
	{"a lease counts from a reading before its request", simulator, "internal/node/node.go", "n.proposer.Tick()", "n.handOver()\nn.proposer.Tick()"},
	{"a heartbeat tells a time from before it came", directed, "internal/node/node.go", "n.proposer.Tick()", "n.sendWelcomes()\nn.proposer.Tick()"},
	{"each member goes by its own clock", simulator, "internal/node/clock.go", "if n.clock.agrees {", "if true {"},
	{"a lease ends by the latest clock", simulator, "internal/node/clock.go", "span{lows[lower],", "span{lows[upper],"},
	{"a request starts before the time is known", campaign, "internal/node/clock.go", "n.proposer.Pause(!n.clock.known)", ""},
	{"a start does not wait for the clock that settles a doubt", directed, "internal/node/clock.go", "lows[upper] <= highs[lower]+ClockTolerance", "true"},
	{"readings of the clocks outlast a suspend", directed, "internal/node/clock.go", "p.reading = reading{}", "_ = p"},

	// Durability.
	{"a reply leaves before its persist", simulator, "internal/node/node.go",
		"if n.persist() != nil {\n\t\tn.held.clear()", "n.held.drain(n.release)\nn.link.Flush()\nif n.persist() != nil {\n\t\tn.held.clear()"},
	{"the commit words are not flushed", simulator, "pmem/persist.go", "s.barrier()\n\n\ts.finishBatch()", "s.finishBatch()"},
	{"a commit word may overtake what it selects", simulator, "pmem/persist.go",
		"if !wholeSectors || s.batch.crossesSectors || record.dirty {", "if record.dirty {"},
	{"a sync covers only the header", pmemTests, "pmem/mapping.go", "return m.Sync(m.Size())", "return m.Sync(min(m.Size(), groupsAt))"},
	{"a start believes the page cache", simulator, "pmem/open.go", "if err := s.medium.Reload(); err != nil {", "if err := error(nil); err != nil {"},
	{"a file's name is not synced", pmemTests, "pmem/file.go", "err = syncName(path)", ""},
	{"a damaged slot counts as empty", simulator, "acceptor/acceptor.go", "presence != pmem.Damaged", "true"},
	{"a repair does not vote on the key again", simulator, "internal/upkeep/repair.go",
		"return restore(h, keys)", "keys = nil\nreturn nil"},
	{"a repair needs a quorum of the others", campaign, "internal/node/mend.go", "if mending && n.position >= 0 {", "if false {"},
	{"one of two voters forgets a slot without a copy", directed, "internal/upkeep/repair.go", "touch(h, register.Settle, keys)", "touch(h, register.Settle, nil)"},
	{"a freed copy is restored in an older round", simulator, "pmem/store.go", "s.faults++", ""},
	{"a restored key keeps its damaged vote too", pmemTests, "pmem/damage.go", "s.spoil(d.Slot)", ""},
	{"a repair forgets the others' floors", directed, "internal/node/slots.go", "n.store.RaiseFloor(floor)", ""},

	// Deletion.
	{"a slot is freed without the floor", simulator, "acceptor/acceptor.go", "a.store.RaiseFloor(max(r.Ack.N, r.Version))", ""},
	{"the floor does not cover the version", simulator, "acceptor/acceptor.go", "max(r.Ack.N, r.Version)", "r.Ack.N"},
	{"a quorum is enough to free a tombstone", simulator, "proposer/vote.go", "if cleared == p.roll.All() {", "if p.roll.IsQuorum(cleared) {"},
	{"a full voter blocks the freeing of tombstones", simulator, "proposer/vote.go", "cleared |= l.voteless", ""},
	{"a full voter takes a vote that it had missed", proposerTests, "acceptor/acceptor.go", "a.store.RaiseFloor(round.N - 1)", ""},
	{"the floor outruns a new key", directed, "acceptor/acceptor.go", "} else if !r.hasSlot {", "} else if false {"},
	{"the sweep takes a promise that is in use", directed, "internal/node/leftovers.go", "n.dueIn(slot, promiseLife)", "n.dues.set(slot, tickAfter(n.now))"},
	{"a new key does not wait for expired ones", directed, "proposer/prepare.go", "p.outOfRoom(l) && p.mayWaitForRoom(l)", "false"},
	{"deadlines from before a start are not looked up", directed, "internal/node/leftovers.go", "hurry := n.survey(limit)", "hurry := false"},

	// Membership.
	{"a wiped disk votes", simulator, "internal/node/identity.go",
		"n.record.Member, n.record.Pledge, n.record.Since = paxos.MemberID(n.newID()), nil, 0",
		"if n.record.Member == 0 && n.store != nil { n.record.Member = paxos.MemberID(n.o.Place + 1) } else { n.record.Member = paxos.MemberID(n.newID()) }\n" +
			"n.record.Pledge, n.record.Since = nil, 0"},
	{"an older copy of a file votes", simulator, "internal/node/admission.go", "known.Count > hello.Started", "false"},
	{"fast writes do not advance the stamp", directed, "internal/node/serve.go",
		"if m.Kind != paxos.Read {\n\t\tn.noteWrite()", "if m.Kind != paxos.Read && m.Kind != paxos.Vote {\n\t\tn.noteWrite()"},
	{"a lone voter admits itself at once", campaign, "internal/node/admission.go", " && (len(n.roll.IDs) > 1 || a.listenUntil == 0)", ""},
	{"an admission outlasts the voters that gave it", directed, "internal/node/admission.go", "a.admitted, a.approved, a.graceEnds = false, nil, 0", ""},
	{"a second copy of a file votes", simulator, "internal/node/admission.go", "return paxos.Twin", ""},
	{"a change succeeds before the new voters know", campaign, "internal/upkeep/change.go", "err = announce(h)", ""},
	{"a change that was proposed is called refused", campaign, "internal/upkeep/change.go",
		"proposed = proposed || !errors.Is(err, register.ErrUnavailable)", "proposed = err == nil || errors.Is(err, ErrStopped)"},
	{"a listing ends where its last page does", simulator, "internal/node/listing.go", "min(merged.Until, page.Until)", "page.Until"},
	{"a key without room counts as moved", directed, "internal/upkeep/host.go", " || errors.Is(r.Err, register.ErrFull)", ""},
	{"a member change skips the second vote", simulator, "internal/upkeep/change.go", "settle(c.host, keysOf(batch))", "settle(c.host, nil)"},
	{"a joint quorum needs only the old voters", simulator, "internal/paxos/config.go", "for _, set := range r.sets {", "for _, set := range r.sets[:min(1, len(r.sets))] {"},
	{"new voters start without the old floor", directed, "internal/upkeep/change.go", "max(config.Floor, c.floor)", "config.Floor"},
	{"a voter that comes back keeps its old registers", simulator, "internal/node/config.go",
		"if n.record.Since != me.Since {", "if n.record.Since == 0 {"},
	{"an acceptor answers an older epoch", simulator, "internal/node/serve.go",
		"n.tellConfig(from)\n\t\treturn false", "n.tellConfig(from)"},
	{"being called is enough to join a cluster", tests{"./internal/membership", "^TestAnEmptyReplicaNeither"}, "internal/membership/delegate.go",
		"refusal = g.refuseUninvited(p)", ""},
	{"a restart forgets the members' addresses", tests{"./internal/server", "^TestARestartedReplicaCalls"}, "internal/server/follow.go",
		"s.gossip.Recall(s.replica().Addresses())", ""},

	// Staying up.
	{"the datagram size never steps down", tests{"./internal/link", "^TestSizeFollows"}, "internal/link/path.go",
		"p.size, p.vainSearches = max(c.largest, safeSize), pathMisses", "p.vainSearches = pathMisses"},
	{"a full send buffer holds up the live peers", tests{"./fabric", "^TestFullSendBuffer"}, "fabric/udp_linux.go",
		"errno == unix.EAGAIN && renewable", "errno == unix.EINTR && renewable"},
	{"the loop waits for the log", tests{".", "^TestALogThatBlocks"}, "internal/logqueue/queue.go",
		"go q.drain(l)", "q.mu.Unlock()\nq.drain(l)\nq.mu.Lock()"},
	{"old heartbeats make it safe to stop", tests{"./internal/server", "^TestStoppingIsSafe"}, "internal/server/stopping.go",
		"!p.Up || p.Silence+p.RoundTrip > waited", "!p.Up"},
	{"a wiped replica is ready", tests{"./test/cluster", "^TestAWipedReplicaHalts"}, "internal/server/stopping.go", "case shirks(snapshot):", "case false:"},
}
