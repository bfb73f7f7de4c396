// Package rmwpaxos offers replicated, linearizable registers that apply any
// read-modify-write exactly once, and on top of them a [Counter], a [Set], a
// [Lock], an [Election] and a typed state [Machine]. [DB.Watch] follows their changes.
// It is the module's supported API; the other packages are the server's parts.
//
// A [DB] is a replica embedded in the program, or a client that proposes for
// itself. Both share one keyspace with Redis clients. Each key is linearizable;
// nothing is atomic across keys. An [Admin] operates the cluster of an embedded replica.
//
// # Absent and empty
//
// In every argument and result, a nil slice is an absent key, and a slice that
// is empty but not nil is the empty value. So writing nil deletes.
//
// # Failure
//
// A call ends within the request timeout, or earlier with its context, in which
// case the error also matches the context's. After [ErrUncertain] a write has
// been applied once or not at all, and may still be. After any other error it
// has not been applied and never will be.
package rmwpaxos
