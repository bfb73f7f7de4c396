package replica

import "runtime/debug"

const module = "github.com/rmwpaxos/rmwpaxos"

// release is set by a packager, with -ldflags '-X github.com/rmwpaxos/rmwpaxos/internal/process/replica.release=v1.2.3'.
var release string

// Release names this build of the module, whether it is the program or a library of it.
func Release() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
