package admin

import "time"

// Healing is what a cluster has done by itself.
type Healing struct {
	// AutoReplaceSeconds is the --auto-replace of the replica that made the report.
	AutoReplaceSeconds float64 `json:"auto_replace_s"`
	// Total counts the remedies since the founding. Recent has the last few, oldest first.
	Total  uint64   `json:"total"`
	Recent []Remedy `json:"recent"`
}

// Remedy is one change to a voter's seat.
type Remedy struct {
	Time time.Time `json:"time"`
	// Action is "excused", "readmitted", "reseated" or "replaced".
	Action string `json:"action"`
	// Member names the voter, and By the spare that has replaced it.
	Member string `json:"member"`
	By     string `json:"by,omitempty"`
	// Text says what was done and why.
	Text string `json:"text"`
}
