package pmem

import (
	"errors"
	"os"
	"runtime/debug"
	"testing"

	"golang.org/x/sys/unix"
)

// A flush faults like a load, so a guard page shows which lines it touches. QEMU makes nothing of
// DC CVAC, so there it shows only that the loop ends; DC CVAP, which shares the loop, does fault.
func TestTheFlushInstructionCoversExactlyItsSpans(t *testing.T) {
	t.Log("the instruction is", flushName)
	page := int64(os.Getpagesize())
	b, err := unix.Mmap(-1, 0, int(3*page), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err == nil {
		t.Cleanup(func() { _ = unix.Munmap(b) })
		err = unix.Mprotect(b[page:2*page], unix.PROT_NONE)
	}
	if err != nil {
		t.Fatal(err)
	}
	for span, touches := range map[Span]bool{
		{0, page}: false, {2 * page, page}: false, {page - 1, 2}: true, {60, page - 59}: true, {2*page - 1, 8}: true,
	} {
		err := func() (err error) {
			defer catchFault(debug.SetPanicOnFault(true), &err)
			flush(&b[0], []Span{{0, 8}, span, {64, 8}})
			return nil
		}()
		if faulted := errors.Is(err, errFault); faulted != touches && (faulted || flushName == "DC CVAP") {
			t.Errorf("%s of %v: %v", flushName, span, err)
		}
	}
}
