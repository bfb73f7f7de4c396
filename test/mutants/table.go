package main

// tests are those of a package whose names match a pattern. Flags for them may follow the package.
type tests struct{ pkg, pattern string }

var (
	simulator     = tests{"./test/sim", "^TestFixedSeeds$"}
	campaign      = tests{"./test/sim -seeds=100000", "^TestFixedSeeds$"}
	loopTests     = tests{"./internal/process/loop", "^Test"}
	pmemTests     = tests{"./pmem", "^Test"}
	partsTests    = tests{"./pmem", "Part"}
	directedLoops = tests{"./test/sim", "^TestDirected.*Loops"}
	directed      = tests{"./test/sim", "^TestDirected"}
	healing       = tests{"./test/sim", "^TestDirectedHealing"}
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
	{"rule 1: a write-through drops prev", simulator, "proposer/paper.go",
		"p.propose(l, l.key.held)", "p.propose(l, paxos.State{Version: l.key.held.Version, Cur: l.key.held.Cur, Value: l.key.held.Value})"},
	{"rule 2: answers to a prepare do not repeat what was learned", simulator, "acceptor/acceptor.go",
		"a.learned.highest(m.Ticket), a.Boot()", "a.learned.highest(m.Ticket), a.Boot()\nif m.Kind != paxos.Vote { reply.Learned = 0 }"},
	{"rule 3: a restarted acceptor is believed", simulator, "proposer/voters.go",
		"v.known && v.bootSeq < a.state.Cur.Seq", "true"},
	{"an eviction keeps the boot number", simulator, "acceptor/learned.go", "l.boot.number.Add(1)", ""},
	{"a freed tombstone is not recorded as learned", simulator, "acceptor/acceptor.go", "a.learned.record(r.Cur)", ""},
	{"an attempt that may still win is given up", simulator, "proposer/exactlyonce.go", "case k.heldRound.N < a.round.N:", "case false:"},
	{"the next voters vouch for what the old ones saw", directed, "internal/protocol/paxos/config.go", "set.from <= epoch && ", ""},
	{"a write that was sent is called not applied", simulator, "proposer/batch.go",
		"w.request.Err = errUnanswered", "w.request.Err = errNoQuorum"},
	{"a cancelled write is called not applied", loopTests, "internal/process/loop/call.go", "r.Err, ctx.Err())", "register.ErrUnavailable, ctx.Err())"},

	// Consensus.
	{"a duplicate reply is counted", simulator, "proposer/tally.go",
		"l.agreed |= 1 << position", "if l.agreed.Has(position) { l.agreed |= l.agreed + 1 }\nl.agreed |= 1 << position"},
	{"a stale value answers a no-op", simulator, "proposer/paper.go",
		"keeps the promise.\n\t\tp.read(l)", "keeps the promise.\n\t\tp.finish(l)"},
	{"a read believes one acceptor", simulator, "proposer/paper.go", "case p.roll.IsQuorum(seen.by) && (", "case p.roll.IsQuorum(l.answered) && ("},
	{"an inconsistent quorum is not written through", simulator, "proposer/paper.go", "if p.roll.IsQuorum(highest.by) {", "if true {"},
	{"a round number is promised twice", simulator, "acceptor/acceptor.go", "round.N > r.Ack.N", "round.N >= r.Ack.N"},
	{"expiry is not written", simulator, "internal/protocol/register/batch.go", "if expired {\n\t\tb.advance()\n\t}", ""},
	{"a damaged datagram is believed", simulator, "internal/network/link/receive.go", "checked, ok := checkedFrames(datagram); !ok",
		"checked := datagram[headerSize : len(datagram)-checksumSize]; false"},

	// Time.
	{"a lease counts from a reading before its request", simulator, "internal/protocol/core/core.go", "c.proposer.Tick()", "c.handOver()\nc.proposer.Tick()"},
	{"a heartbeat tells a time from before it came", directed, "internal/protocol/core/core.go", "c.proposer.Tick()", "c.sendWelcomes()\nc.proposer.Tick()"},
	{"each member goes by its own clock", simulator, "internal/protocol/core/clock.go", "if c.clock.agrees && !c.clockJumped() {", "if true {"},
	{"a lease ends by the latest clock", simulator, "internal/protocol/core/clock.go", "span{lows[lower],", "span{lows[upper],"},
	{"a request starts before the time is known", campaign, "internal/protocol/core/clock.go", "c.proposer.Pause(!c.clock.known || c.clockJumped())", ""},
	{"a start does not wait for the clock that settles a doubt", directed, "internal/protocol/core/clock.go", "lows[upper] <= highs[lower]+ClockTolerance", "true"},
	{"readings of the clocks outlast a suspend", directed, "internal/protocol/core/clock.go", "p.reading = reading{}", "_ = p"},

	// Durability.
	{"a reply leaves before its persist", simulator, "internal/protocol/core/durable.go",
		"switch mark := c.submit(); {", "p.held.drain(c.answer)\nc.link.Flush()\nswitch mark := c.submit(); {"},
	{"a reply leaves before the disk has its batch", simulator, "internal/protocol/core/durable.go", "p.batches[ended].mark <= durable", "true"},
	{"a reply overtakes the batch that it has read from", simulator, "internal/protocol/core/durable.go",
		"fallthrough\n\tcase len(p.batches) > 0:", "fallthrough\n\tcase len(p.batches) < 0:"},
	{"a heartbeat tells a count that the disk lacks", simulator, "internal/protocol/core/heartbeat.go", "Count: h.toldCount}", "Count: c.record.Count}"},
	{"a step waits for the disk", directed, "internal/protocol/core/core.go", "l.store.Delegate(func(t *pmem.Task) { o.StartTask(l.loop, t) })", "_ = l"},
	{"nobody takes over from a loop that is in a write", tests{"./internal/process/loop", "^TestADiskThatHangs"}, "internal/process/loop/disk.go", "s.goroutines.Go(s.deputise)", ""},
	{"the commit words are not flushed", simulator, "pmem/persist.go", "s.barrier()\n\ts.finishBatch()", "s.finishBatch()"},
	{"a commit word may overtake what it selects", simulator, "pmem/persist.go", "s.barrier()\n\n\tif record {", "if record {"},
	{"an unreadable directory lists no keys", simulator, "pmem/directory.go", "clear(entries)", "return"},
	{"a start does not mark the file as open", pmemTests, "pmem/shutdown.go", "h.flags |= isOpen", "_ = isOpen"},
	{"the mark of an open file is not settled", pmemTests, "pmem/shutdown.go", "s.fail(s.medium.Settle(Span{0, bodyAt}))", ""},
	{"a file is marked as closed before it is settled", pmemTests, "pmem/shutdown.go", "Settle(Span{0, s.layout.size()})", "Settle(Span{0, bodyAt})"},
	{"a sync covers only the header", pmemTests, "pmem/mapping.go", "m.pages(span), span.Off)", "m.pages(Span{0, bodyAt}), 0)"},
	{"a write to the ring is not durable", pmemTests, "pmem/direct.go", "os.O_RDWR | unix.O_DSYNC", "os.O_RDWR"},
	{"a slot changes before the ring has the change", simulator, "pmem/stage.go",
		"g.open = g.open.add(off, part)", "g.open = g.open.add(off, part)\n_ = g.overlay.medium.Store(off, part)"},
	{"the ring is reused before the slots are synced", simulator, "pmem/ring.go", "for _, chunk := range chunks {", "for _, chunk := range chunks[:0] {"},
	{"a write-back frees the batches that came meanwhile", pmemTests, "pmem/ring.go", "r.tail = r.writtenUntil", "r.tail = r.head"},
	{"replayed slots are never synced", simulator, "pmem/replay.go", "r.unsynced[chunk] = struct{}{}", ""},
	{"a torn last batch is not written again", pmemTests, "pmem/replay.go", "n > 0 && !s.readOnly", "n < 0"},
	{"the last batch is replayed before it is durable", tests{"./pmem", "KeepsNoHalf"}, "pmem/replay.go",
		"n := len(r.written); n > 0", "n := len(r.written); r.applyWritten(apply) == nil && n > 0"},
	{"a damaged batch counts as torn", pmemTests, "pmem/replay.go", "if missing >= 0 {\n\t\t\t\treturn", "if true {\n\t\t\t\treturn"},
	{"a lost batch goes unnoticed", pmemTests, "pmem/replay.go", "lost || id.start > r.head", "false"},
	{"the overlay forgets a store that still waits", simulator, "pmem/overlay.go", "s != nil && s.last <= applied", "s != nil"},
	{"a cell is reused while the durable vote has it", pmemTests, "pmem/cells.go", "case !c.revoted:", "case false:"},
	{"a crash leaks cells", pmemTests, "pmem/open.go", "s.auditAfterCrash()", ""},
	{"a crash costs a full store its reserve", pmemTests, "pmem/audit.go", " && int(x.count.Load()) > s.keptLimit();", " && false;"},
	{"a start changes the only whole anchor", tests{"./pmem", "OneAnchorLost"}, "pmem/open.go", "s.fail(r.writeAnchors(r.tail, r.opener)); ", ""},
	{"a head that comes back older is believed", pmemTests, "pmem/head.go", "return e.seal == found.seal()", "return true"},
	{"the header counts slots before they are formatted", pmemTests, "pmem/header.go", "s.barrier()\n\ts.batch.header = true", "s.batch.header = true"},
	{"a start believes the page cache", pmemTests, "pmem/open.go", "if err := s.medium.Reload(); err != nil {", "if err := error(nil); err != nil {"},
	{"a file's name is not synced", pmemTests, "pmem/file.go", "err = syncName(path)", ""},
	{"a damaged slot counts as empty", simulator, "acceptor/acceptor.go", "presence != pmem.Damaged", "true"},
	{"a repair does not vote on the key again", simulator, "internal/protocol/upkeep/repair.go",
		"return restore(h, keys)", "keys = nil\nreturn nil"},
	{"a repair needs a quorum of the others", campaign, "internal/protocol/core/mend.go", "if mending && c.position >= 0 {", "if false {"},
	{"one of two voters forgets a slot without a copy", directed, "internal/protocol/upkeep/repair.go", "touch(h, register.Settle, keys)", "touch(h, register.Settle, nil)"},
	{"a freed copy is restored in an older round", simulator, "pmem/update.go", "s.faults.Add(1)", ""},
	{"a restored key keeps its damaged vote too", pmemTests, "pmem/damage.go", "s.owner(d.Slot).spoil(d.Slot)", ""},
	{"a repair forgets the others' floors", directed, "internal/protocol/core/slots.go", "c.store.RaiseFloor(floor)", ""},

	// The parts of a store.
	{"a part gives up cells before its stores have their place", partsTests, "pmem/cells.go",
		"s.handOver()", "s.cells.release(s.released.cells, &s.cellHint)\ns.released.cells = nil"},
	{"a part's parcel overtakes an earlier mark", partsTests, "pmem/ring.go", " && r.early[n].end == r.received+Mark(len(r.early[n].changes))", ""},
	{"a part's mark counts only its own changes", partsTests, "pmem/persist.go", "Mark(s.ring.stored.Load())", "s.stage.stored"},
	{"a part's overlay goes by the marks of all", partsTests, "pmem/stage.go", "len(b), p.ownEnd)", "len(b), p.end)"},
	{"a part leaves the floor to the one that frees", partsTests, "pmem/persist.go", "case !s.floor.isRecorded():", "case !s.floor.isRecorded() && s.batch.frees:"},
	{"a part writes on after another has failed", partsTests, "pmem/persist.go", "s.durability != Page && s.failed.get() != nil", "false"},
	{"a part's batch outlives a Reset", partsTests, "pmem/format.go", "s.commitAll()", "s.commit()"},
	{"a part formats by what it last saw", partsTests, "pmem/format.go", "s.isSplit() && s.usesRing()", "false"},
	{"a part's cells are audited as another sees them", partsTests, "pmem/audit.go", "ContainsFunc(s.parts,", "ContainsFunc(s.parts[:1],"},
	{"a part's key is restored in the first", partsTests, "pmem/damage.go", "owner := s.partOf(hash)", "owner := s"},
	{"room that a part is freeing is called full", tests{"./acceptor", "^Test"}, "acceptor/acceptor.go", "a.store.Contended()", "false"},

	// Deletion.
	{"a slot is freed without the floor", simulator, "acceptor/acceptor.go", "a.store.RaiseFloor(max(r.Ack.N, r.Version))", ""},
	{"the floor does not cover the version", simulator, "acceptor/acceptor.go", "max(r.Ack.N, r.Version)", "r.Ack.N"},
	{"a quorum is enough to free a tombstone", simulator, "proposer/deletion.go", "if cleared == p.roll.All() {", "if p.roll.IsQuorum(cleared) {"},
	{"a full voter blocks the freeing of tombstones", simulator, "proposer/deletion.go", "cleared |= l.voteless", ""},
	{"a full voter takes a vote that it had missed", proposerTests, "acceptor/acceptor.go", "a.store.RaiseFloor(round.N - 1)", ""},
	{"the floor outruns a new key", directed, "acceptor/acceptor.go", "} else if !r.hasSlot {", "} else if false {"},
	{"the sweep takes a promise that is in use", directed, "internal/protocol/core/leftovers.go", "c.dueIn(slot, promiseLife)", "c.dues.set(slot, tickAfter(c.now))"},
	{"a new key does not wait for expired ones", directed, "proposer/fullstores.go", "p.o.ExpectsRoom != nil", "false"},
	{"deadlines from before a start are not looked up", directed, "internal/protocol/core/leftovers.go", "hurry := c.survey(limit)", "hurry := false"},

	// The quickest quorum.
	{"a silent quorum is awaited for ever", simulator, "proposer/timers.go", "p.askSpared(l)", ""},

	// Room for values.
	{"a vote without room is acknowledged", simulator, "acceptor/acceptor.go", "state) {\n\t\treturn paxos.Full", "state) && false {\n\t\treturn paxos.Full"},
	{"a refused attempt is withdrawn without a vote", simulator, "proposer/exactlyonce.go", " && k.heldRound.N > a.round.N:", ":"},
	{"the shortest vote wins, whatever its round", proposerTests, "proposer/valueroom.go", "p.roll.IsQuorum(notAbove&closed)", "notAbove != 0"},
	{"a minority's long value blocks its key", directed, "proposer/paper.go", "if l.refused != 0 && ", "if false && "},
	{"a growing value may take the reserve", pmemTests, "pmem/cells.go", "s.layout.cells() - reservedCells", "s.layout.cells()"},
	{"a key is restored without its value", pmemTests, "pmem/damage.go", "!s.mayKeep(cellsFor(len(state.Value)))", "false"},
	{"a restored key has its slot before its vote", tests{"./pmem", "RestoreThatFormats"}, "pmem/damage.go", "owner.spoil(slot)", ""},
	{"large proposals all leave at once", directed, "proposer/flight.go", "len(l.sent.State.Value) <= lightValue", "true"},
	{"a resize succeeds without a quorum", tests{"./test/sim", "^TestDirectedAResize"}, "internal/protocol/upkeep/resize.go", " && status.Quorum:", ":"},
	{"a resize succeeds before it is durable", tests{"./test/sim", "^TestDirectedAResize"}, "internal/protocol/upkeep/resize.go",
		"err := awaitOwnDisk(h); err != nil", "err := error(nil); err != nil"},
	{"a resize does not spread", simulator, "internal/protocol/core/resize.go", "wanted = wanted.Max(p.welcome.Storage.Resized)", "_ = p"},
	{"a resized file refuses its old flags", simulator, "pmem/open.go", "s.header.flags&resized != 0", "false"},

	// Membership.
	{"a wiped disk votes", simulator, "internal/protocol/core/identity.go",
		"c.record.Member, c.record.Pledge, c.record.Since = paxos.MemberID(c.newID()), nil, 0",
		"if c.record.Member == 0 && c.store != nil { c.record.Member = paxos.MemberID(c.o.Place + 1) } else { c.record.Member = paxos.MemberID(c.newID()) }\n" +
			"c.record.Pledge, c.record.Since = nil, 0"},
	{"an older copy of a file votes", simulator, "internal/protocol/core/admission.go", "known.Count > hello.Started", "false"},
	{"fast writes do not advance the stamp", directed, "internal/protocol/core/serve.go",
		"if m.Kind != paxos.Read {\n\t\tc.noteWrite()", "if m.Kind != paxos.Read && m.Kind != paxos.Vote {\n\t\tc.noteWrite()"},
	{"a lone voter admits itself at once", campaign, "internal/protocol/core/admission.go", " && (len(c.roll.IDs) > 1 || a.listenUntil == 0)", ""},
	{"an admission outlasts the voters that gave it", directed, "internal/protocol/core/admission.go", "a.startOver()", ""},
	{"an admission outlasts its seat", directed, "internal/protocol/core/config.go", "c.admission.startOver()", ""},
	{"a second copy of a file votes", simulator, "internal/protocol/core/admission.go", "return paxos.Twin", ""},
	{"a change succeeds before the new voters know", campaign, "internal/protocol/upkeep/change.go", "err = announce(h)", ""},
	{"a change that was proposed is called refused", campaign, "internal/protocol/upkeep/change.go",
		"proposed = proposed || !errors.Is(err, register.ErrUnavailable)", "proposed = err == nil || errors.Is(err, ErrStopped)"},
	{"a listing ends where its last page does", simulator, "internal/protocol/core/listing.go", "min(merged.Until, page.Until)", "page.Until"},
	{"a key without room counts as moved", directed, "internal/protocol/upkeep/host.go", " || errors.Is(r.Err, register.ErrFull)", ""},
	{"a member change skips the second vote", simulator, "internal/protocol/upkeep/change.go", "carry(m.host, keysOf(batch))", "carry(m.host, nil)"},
	{"a joint quorum needs only the old voters", simulator, "internal/protocol/paxos/config.go", "for _, set := range r.sets {", "for _, set := range r.sets[:min(1, len(r.sets))] {"},
	{"new voters start without the old floor", directed, "internal/protocol/upkeep/change.go", "max(config.Floor, m.floor)", "config.Floor"},
	{"a voter that comes back keeps its old registers", simulator, "internal/protocol/core/config.go",
		"if c.record.Since != me.Since {", "if c.record.Since == 0 {"},
	{"an acceptor answers an older epoch", simulator, "internal/protocol/core/serve.go",
		"c.tellConfig(from)\n\t\treturn false", "c.tellConfig(from)"},
	{"being called is enough to join a cluster", tests{"./internal/network/membership", "^TestAnEmptyReplicaNeither"}, "internal/network/membership/delegate.go",
		"refusal = g.refuseUninvited(p)", ""},
	{"a restart forgets the members' addresses", tests{"./internal/process/replica", "^TestARestartedReplicaCalls"}, "internal/process/replica/follow.go",
		"r.gossip.Recall(r.loop.Addresses())", ""},

	// Healing.
	{"healing: a voter is excused without need", healing, "internal/protocol/upkeep/remedy.go", "status.Tombstones < crowding*(status.Slots-status.Used)", "false"},
	{"healing: a voter is excused from a store of lasting keys", healing, "internal/protocol/upkeep/remedy.go", "status.Tombstones == 0 ||", ""},
	{"healing: a voter that another hears counts as away", healing, "internal/protocol/upkeep/heal.go", "heard |= p.Hears", ""},
	{"healing: time without a quorum counts", healing, "internal/protocol/upkeep/heal.go", "slept = 0", ""},
	{"healing: an excusal is not rehearsed", healing, "internal/protocol/upkeep/heal.go", "obstacle = rehearse(h)", ""},
	{"healing: a remedy begins beside damage", healing, "internal/protocol/upkeep/remedy.go", "p.Voting && p.Damaged > 0", "false"},
	{"healing: a flapping host is not kept waiting", healing, "internal/protocol/upkeep/remedy.go", "times++", ""},
	{"healing: a spare does not wait", healing, "internal/protocol/upkeep/remedy.go", "u.Name, u.AutoReplace)", "u.Name, 0)"},
	{"healing: a seat is taken without the flag", healing, "internal/protocol/upkeep/remedy.go", "u.AutoReplace == 0", "false"},
	{"healing: a removed member stays excused", healing, "internal/protocol/upkeep/change.go", "slices.ContainsFunc(remove, status.Upkeep.Healing.Excuses)", "false"},
	{"healing: a replaced member stays excused", healing, "internal/protocol/upkeep/remedy.go", "endExcuses(healing, r.add, r.remove)", "endExcuses(healing, r.add, nil)"},
	{"healing: a readmitted voter keeps its registers", healing, "internal/protocol/core/config.go", "if c.record.Since != me.Since {", "if c.record.Since == 0 {"},
	{"healing: tombstones take the last slots", healing, "acceptor/acceptor.go", "a.watcher.Reserve()", "0"},
	{"healing: a change needs room for absent keys", healing, "internal/protocol/upkeep/change.go", "keys = unlessAbsent(h, keys); len(keys) == 0", "false"},
	{"healing: a value without room counts as absent", directed, "internal/protocol/upkeep/host.go", "present[i] || r.Err != nil", "present[i] && r.Err != nil"},
	{"healing: tombstones stay after the voter is back", healing, "internal/protocol/core/leftovers.go", "d.unshelve(tickAfter(c.now))", ""},
	{"healing: a voter of the first release is no obstacle", tests{"./internal/protocol/upkeep", "^TestNobodyIsExcused"}, "internal/protocol/upkeep/remedy.go", "case !p.Upgraded &&", "case false &&"},

	// Values.
	{"a list gets a head that the first release refuses", tests{"./internal/protocol/register", "^TestGoldenValues"}, "internal/protocol/register/extended.go",
		"v.Kind, v.Data = Hash, c.disguised", "v.Data = c.disguised"},
	{"a machine stores a state that comes back changed", tests{".", "^TestMachineRefuses"}, "internal/datatype/machine/audit.go",
		"return d.custody == public", "return false"},
	{"a machine takes every dropped field for scratch", tests{".", "^TestMachineRefuses"}, "internal/datatype/machine/audit.go",
		" || r.showsOnRepeat()", ""},
	{"a machine takes a cache for lost state", tests{".", "^TestMachineAccepts"}, "internal/datatype/machine/audit.go",
		"return d.dropped || d.custody == custom", "return false"},

	// Waiting.
	{"waiting: a gap in the notices is overlooked", simulator, "internal/protocol/watch/streams.go", "h.stats.Gaps++\n\t\th.doubt = true", "h.stats.Gaps++"},
	{"waiting: votes before a subscription are missed", tests{"./internal/protocol/watch", "^Test"}, "internal/protocol/watch/streams.go", "found && !interest.Drop", "found && false"},
	{"waiting: a vote during a read is missed", tests{"./internal/protocol/watch", "^Test"}, "internal/protocol/watch/wait.go", "case w.hinted > w.seen:", "case false:"},
	{"waiting: a voter's restart is overlooked", tests{"./internal/protocol/watch", "^Test"}, "internal/protocol/watch/streams.go", "m.Serial != s.serial", "false"},
	{"waiting: a vote during the first run is missed", tests{"./internal/protocol/watch", "^Test"}, "internal/protocol/watch/wait.go", "w)\n\t\tw.doubted = true", "w)"},
	{"waiting: a scan misses deletions", simulator, "internal/protocol/prefix/prefix.go", "maps.Clone(f.told)", "map[string]uint64{}"},
	{"waiting: a watcher is given a vote that may not be chosen", simulator, "internal/protocol/watch/wait.go", "due <= env.Earliest() {",
		"due <= env.Earliest() {\nif w.state == parked && w.Mode == register.Read { w.Apply(v, env); w.stop(nil); return }"},
	{"waiting: WATCH misses a life whose slots are freed", simulator, "internal/protocol/watch/witness.go", "w.Buried(m.State.Version)", "_ = w"},
	{"waiting: a free lock goes to whoever asks first", simulator, "internal/datatype/lease/queue.go", "return first.owner == xxh3.Hash(owner)", "return first.until > 0"},
	{"waiting: a new waiter goes to the front", simulator, "internal/datatype/lease/queue.go", "append(w.queue, own)", "slices.Insert(w.queue, 0, own)"},
	{"waiting: the pollers' turn ignores a holder", simulator, "internal/datatype/lease/pollers.go", "at == 0 && old.Kind == register.Absent", "at == 0"},
	{"waiting: a place is not renewed", simulator, "internal/datatype/lease/queue.go", "w.queue[at], w.renewed = own, own.until", "return old, false, false"},
	{"waiting: a dead waiter keeps its place", simulator, "internal/datatype/lease/queue.go", "!now.Passed(p.until) && ", ""},
	{"waiting: a lease counts from the end of the wait", simulator, "internal/protocol/watch/wait.go", "w.Err, w.hub.woke = cause, true",
		"w.Err, w.hub.woke, w.Asked = cause, true, w.hub.now-w.began"},

	// Several loops.
	{"loops: each has a boot number of its own", simulator, "internal/protocol/core/core.go",
		"l.assemble(boot, interest)", "l.assemble(boot, interest)\nboot = acceptor.NewBoot(random.Uint64())"},
	{"loops: their proposers share an id", simulator, "internal/protocol/core/core.go", "id | paxos.ProposerID(2*i)", "id"},
	{"loops: a request is served where it arrives", simulator, "internal/protocol/core/serve.go", "keeper != c {", "false {"},
	{"loops: only the first hears of new voters", simulator, "internal/protocol/core/config.go",
		"l.proposer.SetConfig(config, c.roll)", "if l == c || config.Epoch == 1 { l.proposer.SetConfig(config, c.roll) }"},
	{"loops: only the first's witnesses hear of a new epoch", directedLoops, "internal/protocol/core/config.go", "l.watches.hub.NewEpoch()", "c.watches.hub.NewEpoch()"},
	{"loops: only the first goes by the cluster's time", simulator, "internal/protocol/core/clock.go", "c.clock.agrees && !c.clockJumped()", "c.clock.agrees && !c.clockJumped() || c.loop > 0"},
	{"loops: only the first's votes reach subscribers", simulator, "internal/protocol/core/watches.go", "c.watches.interest.MayHave(m.Key)", "false"},
	{"loops: only the first's slots are swept", simulator, "internal/protocol/core/loops.go", "l.collectDue()", ""},
	{"loops: news of the disk is not passed on", directedLoops, "internal/protocol/core/durable.go", "l != c && l.pending.waits.Load()", "false"},

	// Staying up.
	{"the datagram size never steps down", tests{"./internal/network/link", "^TestSizeFollows"}, "internal/network/link/path.go",
		"p.size, p.vainSearches = max(c.largest, safeSize), pathMisses", "p.vainSearches = pathMisses"},
	{"a full send buffer holds up the live peers", tests{"./fabric", "^TestFullSendBuffer"}, "fabric/udp_linux.go",
		"errno == unix.EAGAIN && renewable", "errno == unix.EINTR && renewable"},
	{"the loop waits for the log", tests{".", "^TestALogThatBlocks"}, "internal/process/logqueue/queue.go",
		"go q.drain(l)", "q.mu.Unlock()\nq.drain(l)\nq.mu.Lock()"},
	{"old heartbeats make it safe to stop", tests{"./internal/process/replica", "^TestStoppingIsSafe"}, "internal/process/replica/stopping.go",
		"!p.Up || p.Silence+p.RoundTrip > waited", "!p.Up"},
	{"a wiped replica is ready", tests{"./test/cluster", "^TestAWipedReplicaHalts"}, "internal/process/replica/stopping.go", "case shirks(snapshot):", "case false:"},
}
