package pmem

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// clearErrorsRemedy is for a DAX device, which only root can clear, and only while its namespace is disabled.
const clearErrorsRemedy = "stop the replica, run `ndctl clear-errors NAMESPACE` as root, and start it again"

// maxBadBlocks bounds the blocks that are tried for one page.
const maxBadBlocks = 64

var errDeviceFault = errors.New("the DAX device has a media error; " + clearErrorsRemedy)

// clearUnreadable follows a fault. It makes zeros of the spans' pages that cannot be read, and returns
// errFault unless all can be read then. Nothing more is lost by that, and zeros are damage wherever they matter.
func (m *mapping) clearUnreadable(spans ...Span) error {
	if m.device {
		return errDeviceFault
	}
	m.clearing.Lock()
	defer m.clearing.Unlock()
	// A truncated file faults too, and a write would hide that.
	if m.isTruncated() {
		return errFault
	}
	page, probe := int64(os.Getpagesize()), make([]byte, 1)
	for _, span := range spans {
		for off := span.Off &^ (page - 1); off < span.Off+span.Len; off += page {
			if m.Load(probe, off) == nil {
				continue
			}
			// A full disk faults as well, but can be read.
			if _, err := m.file.ReadAt(make([]byte, min(page, m.Size()-off)), off); err == nil {
				return errFault
			}
			if err := m.clearPage(off, min(page, m.Size()-off)); err != nil {
				return fmt.Errorf("the medium has an error at byte %d that cannot be cleared: %w; move the data to another medium", off, err)
			}
			m.log.Warn("cleared a page of the data file that could not be read; any keys in it are repaired from the other voters; check the medium", "offset", off)
		}
	}
	return nil
}

// clearPage writes through the driver, which has the medium clear its error, as a store through a mapping does
// not. Where the firmware or an older kernel cannot do that, the file gives up the block and takes another.
func (m *mapping) clearPage(off, size int64) error {
	zeros := make([]byte, size)
	_, err := m.file.WriteAt(zeros, off)
	// The file system may hand out the bad blocks that were given up before, but not one that was just given up.
	for range maxBadBlocks {
		if err == nil || errors.Is(err, unix.ENOSPC) {
			break
		}
		if punchErr := punchHole(m.file, off, int64(os.Getpagesize())); punchErr != nil {
			return errors.Join(err, punchErr)
		}
		_, err = m.file.WriteAt(zeros, off)
	}
	if err != nil {
		return err
	}
	return m.sync(func() error { return syncFile(m.file) })
}
