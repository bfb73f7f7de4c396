package loop

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// gatedDisk is a fake medium for several goroutines, whose writes wait while the gate is locked.
type gatedDisk struct {
	*pmemtest.Medium
	gate, mu sync.Mutex
}

func (d *gatedDisk) Load(dst []byte, off int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.Medium.Load(dst, off)
}

func (d *gatedDisk) change(f func() error) error {
	d.gate.Lock()
	defer d.gate.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	return f()
}

func (d *gatedDisk) Store(off int64, src []byte) error {
	return d.change(func() error { return d.Medium.Store(off, src) })
}

func (d *gatedDisk) WriteDirect(off int64, src []byte) error {
	return d.change(func() error { return d.Medium.WriteDirect(off, src) })
}

func (d *gatedDisk) Sync(span pmem.Span) error {
	return d.change(func() error { return d.Medium.Sync(span) })
}

func TestADiskThatHangsInAnyWriteHoldsUpNoCaller(t *testing.T) {
	var disks [3]gatedDisk
	replicas := startClusterOn(t, len(disks), func(i int) (*pmem.Store, error) {
		disks[i].Medium = pmemtest.New(pmem.Page)
		return pmem.OpenMedium(&disks[i], pmem.Options{Registers: 4096, MaxValue: 8})
	})
	c, counted := newCounter("k"), uint64(0)
	count := func() bool {
		for range 20 {
			n, err := c.increment(context.Background(), replicas[0])
			if counted++; err != nil || n != counted {
				t.Errorf("got %d and %v, want %d", n, err, counted)
				return false
			}
		}
		return true
	}
	for i := 0; i < 20 && count(); i++ {
		disks[0].gate.Lock()
		rescue := time.AfterFunc(20*time.Second, disks[0].gate.Unlock)
		if count(); !rescue.Stop() {
			t.Fatal("the calls have waited for the disk")
		}
		disks[0].gate.Unlock()
	}
}
