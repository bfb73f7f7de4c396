package pmem_test

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func TestAFileThatAnotherProcessMapsStillOpens(t *testing.T) {
	_, path := newPath(t)
	m := populate(openFile(t, path, onDisk(1001)))
	succeed(t, m.store.Close())
	f := must(os.Open(path))
	mapped := must(unix.Mmap(int(f.Fd()), 0, int(must(f.Stat()).Size()), unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE))
	succeed(t, f.Close())
	if report := must(pmem.Check(path)); !report.OK() {
		t.Errorf("%+v", report)
	}
	succeed(t, m.verify(openFile(t, path, onDisk(0))))
	succeed(t, unix.Munmap(mapped))
}
