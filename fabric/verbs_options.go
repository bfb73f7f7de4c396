package fabric

import "net/netip"

// VerbsOptions says which RDMA port to use. What is left out is found.
type VerbsOptions struct {
	// IP is the replica's address. It selects the RoCE v2 GID that matches it,
	// or else an InfiniBand port. A wildcard or no address matches any.
	IP netip.Addr
	// Device is a name such as "mlx5_0" or "rxe0".
	Device string
	// Port counts from 1.
	Port int
	// GIDIndex selects an entry of the port's GID table.
	GIDIndex *int
}
