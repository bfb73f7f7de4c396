package paxos

import (
	"slices"
	"time"
)

// MaxRemedies bounds Healing.Recent.
const MaxRemedies = 8

// Healing is what a cluster remembers of the changes that it has made by itself.
// It is chosen together with the configuration, and only the reserved register holds it.
type Healing struct {
	// Excused were taken out of the voters for being away, and keep the right to their seats.
	Excused []Member
	// Total counts the remedies, and Recent has the last of them, oldest first.
	Total  uint64
	Recent []Remedy
}

// Excuses reports whether a member is among the excused.
func (h Healing) Excuses(id MemberID) bool {
	return slices.ContainsFunc(h.Excused, func(m Member) bool { return m.ID == id })
}

// RemedyKind is what was done about a seat. The numbers are part of the format.
type RemedyKind uint8

// The kinds.
const (
	// Excused: its voter was away, and deleted keys were filling the stores.
	Excused RemedyKind = iota
	// Readmitted: its excused voter is back.
	Readmitted
	// Reseated: a replica of the same name, with another identity, has taken it.
	Reseated
	// Replaced: a spare has taken it.
	Replaced
)

// Remedy is one thing that a cluster did by itself.
type Remedy struct {
	Kind RemedyKind
	// Seat names the voter, and By the spare that has Replaced it.
	Seat, By string
	// At is the cluster's time, in Unix milliseconds. Waited is how long the cause had been watched.
	At     int64
	Waited time.Duration
}
