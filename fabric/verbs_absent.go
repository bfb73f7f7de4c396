//go:build !(verbs && cgo && linux)

package fabric

// VerbsBuilt says whether this build can use RDMA.
const VerbsBuilt = false

// OpenVerbs fails, because this build has no RDMA.
func OpenVerbs(VerbsOptions) (Fabric, error) { return nil, notBuilt }
