package paxos

// The messages with which a process hears of other voters' votes. They are only hints, so no safety rests on them.
const (
	KindSubscribe Kind = iota + 48
	KindNotices
)

// MaxNoticeValue is the largest stored value that a Notice shows.
const MaxNoticeValue = 8 << 10

// Topic is a key, or all keys with a prefix.
type Topic struct {
	Name   string
	Prefix bool
}

// Interest adds a topic to a subscription, or drops it.
type Interest struct {
	Topic
	Drop bool
}

// Subscribe starts, changes or renews a subscription at one voter. It asks for Notices.
type Subscribe struct {
	// Session is random, and names the subscription.
	Session uint64
	// Patient says that the sender sees the votes itself, so notices may wait for more.
	Patient bool
	// First counts the session's interests before these.
	First     uint64
	Interests []Interest
}

// Notices tells a subscriber of votes.
type Notices struct {
	Session uint64
	// Serial is random, and new whenever the voter starts a subscription. Zero says that it has none for the session.
	Serial uint64
	// Applied counts the interests in effect, and First the notices before these.
	Applied, First uint64
	Notices        []Notice
}

// Detail says how much a Notice shows.
type Detail uint8

// The details.
const (
	// ForPrefix is for the subscribed prefixes of the key, and has no value.
	ForPrefix Detail = iota
	// Oversize is for the key itself, whose value is too large to show.
	Oversize
	// WithValue is for the key itself.
	WithValue
)

// Notice is one vote, for a state that may never be chosen.
type Notice struct {
	Key     []byte
	Version uint64
	Detail  Detail
	Value   []byte
}
