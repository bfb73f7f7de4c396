package cluster_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// The layout of docs/formats/data-file.md, for 64 registers of 256 bytes.
const (
	envelopeSize = 24
	firstHeader  = 0
	firstRecord  = 512
	configHead   = 9216
	configValues = 9728
	secondHeader = 20480
	secondRecord = 20992

	damageSlots = 64
	headSize    = 512
	cellSize    = 512
	directory   = 32768
	heads       = directory + 4096
	cellTable   = heads + damageSlots*headSize
	cells       = cellTable + 4096
	// usedCells is one for each large value.
	usedCells = 24
)

func entryOf(slot int) int { return directory + slot*8 }
func headOf(slot int) int  { return heads + slot*headSize }

// fillForDamage leaves most slots in use, half of them with values too large for their heads.
func fillForDamage(t *testing.T, random *rand.Rand) (cl *cluster, keys contents) {
	cl, a, _, _ := startThree(t, "--registers", fmt.Sprint(damageSlots), "--durability", "page")
	// This puts the configuration's own register to use.
	cl.cli(a, 0, "member", "remove", "c")
	cl.cli(a, 0, "member", "add", "c")
	keys = numbered("small", 24)
	for key := range numbered("large", 24) {
		keys[key] = noise(random, 230)
	}
	return cl, cl.spread(a, keys)
}

func flip(t *testing.T, path string, offsets ...int) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	for _, offset := range offsets {
		var b [1]byte
		_, err := file.ReadAt(b[:], int64(offset))
		must(t, err)
		_, err = file.WriteAt([]byte{^b[0]}, int64(offset))
		must(t, err)
	}
	must(t, file.Close())
}

// awaitWhole waits until a running replica's file is free of damage and has every key again.
func (c *cluster) awaitWhole(r *replica, keys contents) {
	c.t.Helper()
	copied := filepath.Join(c.t.TempDir(), "copy.rmw")
	var output string
	if !within(func() bool {
		writeFile(c.t, copied, readFile(c.t, r.Data))
		output, _ = run(c.t, "check", copied)
		return hasAll(output, []string{"ok: no damage", fmt.Sprintf(" %d of", len(keys))})
	}) {
		c.t.Fatalf("the file of %s stays damaged:\n%s", r.Name, output)
	}
	c.awaitHealthy(r)
}

// sample has bytes from every region of the file, and from only one copy of what has two.
func sample(random *rand.Rand, header, record int) []int {
	offsets := []int{
		header + random.IntN(envelopeSize+48), record + random.IntN(100),
		configHead + random.IntN(headSize), configValues + random.IntN(100),
	}
	slots := random.Perm(damageSlots)
	for i, slot := range slots[:42] {
		offsets = append(offsets, []int{
			entryOf(slot) + random.IntN(8),
			headOf(slot) + random.IntN(8),        // the commit word
			headOf(slot) + 8 + random.IntN(32),   // the promises
			headOf(slot) + 40 + random.IntN(6),   // the key
			headOf(slot) + 64 + random.IntN(80),  // the first vote
			headOf(slot) + 288 + random.IntN(80), // the second
			cells + slot%usedCells*cellSize + random.IntN(230),
			cellTable + slot%usedCells*8 + random.IntN(8),
		}[i%8])
	}
	return offsets
}

func TestBytesFlippedInAStoppedReplicaHeal(t *testing.T) {
	t.Parallel()
	random := dice(t)
	cl, keys := fillForDamage(t, random)
	a, c := cl.Replicas[0], cl.Replicas[2]
	for _, offsets := range [][]int{
		sample(random, firstHeader, firstRecord),
		sample(random, secondHeader, secondRecord),
		{configHead + 3, entryOf(5) + 4, headOf(5) + 4, headOf(60)}, // Slot 5 loses even the hash of its key.
	} {
		cl.stop(c)
		flip(t, c.Data, offsets...)
		output, exit := run(t, "check", c.Data)
		want(t, exit, 1)
		wantText(t, output, "damaged", "start the replica")
		cl.start(c)
		keys.verify(t, cl.redis(c))
		cl.awaitWhole(c, keys)
	}
	eventually(t, "the log to tell", func() bool { return hasAll(c.Log(), []string{"repaired damaged slots"}) })
	a.Kill()
	keys.verify(t, cl.redis(c))
}

func TestBytesFlippedUnderARunningReplicaHeal(t *testing.T) {
	t.Parallel()
	random := dice(t)
	cl, keys := fillForDamage(t, random)
	a, c := cl.Replicas[0], cl.Replicas[2]
	// Nothing touches the keys, so the scrub has to find these.
	flip(t, c.Data, sample(random, firstHeader, firstRecord)...)
	cl.awaitWhole(c, keys)

	flip(t, c.Data, sample(random, secondHeader, secondRecord)...)
	keys.verify(t, cl.redis(c))
	for key := range keys {
		keys[key] = noise(random, len(keys[key]))
	}
	keys.write(t, cl.redis(c)).verify(t, cl.redis(a))
	cl.awaitWhole(c, keys)
	a.Kill()
	keys.verify(t, cl.redis(c))
}

func TestADamagedReplicaInABareQuorumGivesNoWrongAnswer(t *testing.T) {
	t.Parallel()
	random := dice(t)
	cl, keys := fillForDamage(t, random)
	a, b, c := cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	// Only a and c have the last values, and c's are all damaged.
	b.Kill()
	for key := range keys {
		keys[key] = "the last value of " + key
	}
	keys.write(t, cl.redis(a))
	a.Kill()
	for _, match := range regexp.MustCompile("the last value").FindAllStringIndex(readFile(t, c.Data)[:cells], -1) {
		flip(t, c.Data, match[0])
	}
	cl.start(b)

	for _, r := range []*replica{b, c} {
		want(t, len(keys.read(t, cl.redis(r))), len(keys))
	}
	want(t, cl.awaitAdvice(b, "c has damaged slots").Health, admin.Degraded)
	cl.start(a)
	cl.awaitWhole(c, keys)
	a.Kill()
	keys.verify(t, cl.redis(c))
}

func TestAFileBeyondRepairSaysWhatToRun(t *testing.T) {
	t.Parallel()
	cl, keys := fillForDamage(t, dice(t))
	c := cl.Replicas[2]
	cl.stop(c)
	whole := readFile(t, c.Data)
	for _, offsets := range [][]int{{firstHeader + 30, secondHeader + 30}, {firstRecord + 30, secondRecord + 30}} {
		writeFile(t, c.Data, whole)
		flip(t, c.Data, offsets...)
		output, exit := run(t, "check", c.Data)
		want(t, exit, 1)
		wantText(t, output, "remove the file", "member replace")
		wantText(t, cl.refusesToStart(c), c.Data, "remove the file", "member replace")
	}
	must(t, os.Remove(c.Data))
	cl.start(c)
	replaceC(cl, keys)
}
