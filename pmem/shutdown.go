package pmem

// DIMMs is what the firmware says of the NVDIMMs under a medium. It is zero for any other medium.
type DIMMs struct {
	// Identity stands for the set of them.
	Identity uint64
	// Stamp is one more than their count of dirty shutdowns, or zero if there is no count.
	Stamp uint64
	// FlushFailed says that what was on its way to one of them at the last shutdown did not
	// arrive. SaveFailed says that one did not keep its contents. Both last for the whole boot.
	FlushFailed, SaveFailed bool
}

// lastUse is what the header remembers of the NVDIMMs on which the file was last opened.
type lastUse struct {
	// identity is zero in version 1, which went by the stamp alone.
	identity, stamp uint64
	// failedBoot is the boot in which they already reported a failure, or zero.
	failedBoot uint64
}

// witnessShutdowns notes what the NVDIMMs have been through since the file was last opened, and marks it as open on them.
func (h *header) witnessShutdowns(t Traits) {
	last, now := h.lastUse, t.DIMMs
	switch isNews := last.failedBoot != t.Boot; {
	case h.version == 1 && last.identity == 0:
		if last.stamp != 0 && now.Stamp > last.stamp {
			h.flags |= dirtyShutdown
		}
	// The count and the flags of other NVDIMMs say nothing of a file that was moved to them.
	case now.Identity == 0 || now.Identity != last.identity:
	// Such a DIMM may hold what it saved at an earlier shutdown, so even the mark of a closed file proves nothing.
	case now.SaveFailed && isNews:
		h.flags |= failedSave
	case h.flags&isOpen == 0:
	case now.FlushFailed && isNews, last.stamp != 0 && now.Stamp != 0 && now.Stamp != last.stamp:
		h.flags |= dirtyShutdown
	}
	h.lastUse, h.flags = lastUse{identity: now.Identity, stamp: now.Stamp}, h.flags&^isOpen
	if now.Identity != 0 {
		h.flags |= isOpen
	}
	if now.FlushFailed || now.SaveFailed {
		h.lastUse.failedBoot = t.Boot
	}
}

// settleMark keeps a dirty shutdown from taking the mark of an open file along with the writes that follow it.
func (s *Store) settleMark() {
	if s.header.flags&isOpen != 0 && s.failure == nil {
		s.fail(s.medium.Settle(Span{0, bodyAt}))
	}
}

// markClosed lets the file outlast a dirty shutdown. If the medium cannot be settled, the file just stays marked as open.
func (s *Store) markClosed() {
	if s.header.flags&isOpen != 0 && !s.readOnly && s.Persist() == nil && s.medium.Settle(Span{0, s.layout.size()}) == nil {
		s.header.flags &^= isOpen
		s.commitHeader()
	}
}
