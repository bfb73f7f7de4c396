package link

import (
	"fmt"
	"log/slog"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// Policy says which fabric carries what a member sends. Whatever the policy, a
// member listens on both, and a reply takes the fabric of its request.
type Policy uint8

const (
	// Auto uses verbs with each peer that answers on it, and UDP with the rest.
	Auto Policy = iota
	// UDP never uses verbs.
	UDP
	// Verbs never falls back to UDP.
	Verbs
)

func (p Policy) String() string {
	switch p {
	case Auto:
		return "auto"
	case UDP:
		return "udp"
	case Verbs:
		return "verbs"
	}
	return fmt.Sprintf("Policy(%d)", uint8(p))
}

// MarshalText returns the policy's name.
func (p Policy) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads a policy's name.
func (p *Policy) UnmarshalText(text []byte) error {
	for _, known := range []Policy{Auto, UDP, Verbs} {
		if string(text) == known.String() {
			*p = known
			return nil
		}
	}
	return fmt.Errorf("unknown fabric %q; choose auto, udp or verbs", text)
}

// OpenVerbs opens the RDMA fabric that the policy asks for. It returns nil where UDP is to carry everything.
// If that leaves an adapter of this host unused, fallback says why.
func (p Policy) OpenVerbs(o fabric.VerbsOptions, log *slog.Logger) (verbs fabric.Fabric, fallback string, err error) {
	if p == UDP {
		return nil, "", nil
	}
	switch verbs, err = fabric.OpenVerbs(o); {
	case err == nil:
		return verbs, "", nil
	case p == Verbs:
		return nil, "", fmt.Errorf("--fabric verbs: %w", err)
	case o.Device != "":
		return nil, "", fmt.Errorf("--rdma-device %s: %w", o.Device, err)
	case fabric.HasAdapter() && !o.IP.IsLoopback():
		log.Warn("using UDP alone, although this host has an RDMA adapter", "reason", err)
		return nil, err.Error(), nil
	case fabric.VerbsBuilt:
		log.Info("using UDP alone", "reason", err)
	}
	return nil, "", nil
}
