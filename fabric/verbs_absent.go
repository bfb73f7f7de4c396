package fabric

import "errors"

// VerbsBuilt says whether this build can use RDMA.
const VerbsBuilt = false

// OpenVerbs fails, because this build has no RDMA.
func OpenVerbs(VerbsOptions) (Fabric, error) {
	return nil, errors.New("this build has no RDMA verbs; on Linux, install libibverbs-dev and build with `CGO_ENABLED=1 go build -tags verbs ./cmd/rmwpaxos`")
}
