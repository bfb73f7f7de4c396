//go:build integration && linux

package install_test

import (
	"debug/buildinfo"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func checkLicences(t *testing.T, dist, unpacked string) {
	run(t, dist, `layer=$(tar -xOf ./*.oci.tar manifest.json | grep -oP '"Layers":\["\K[^"]+')
		tar -xOf ./*.oci.tar "$layer" | tar -xz --one-top-level="$1/image"`, unpacked)
	for _, kit := range []struct {
		binary, licences string
		// libraries are the source packages of the C libraries that come along.
		libraries []string
	}{
		{"deb/usr/bin/rmwpaxos", "deb/usr/share/doc/rmwpaxos/copyright", nil},
		{"tar/rmwpaxos", "tar/THIRD-PARTY-LICENCES", nil},
		{"image/usr/bin/rmwpaxos", "image/usr/share/doc/rmwpaxos/THIRD-PARTY-LICENCES", []string{"glibc", "libnl3", "rdma-core"}},
	} {
		build, err := buildinfo.ReadFile(filepath.Join(unpacked, kit.binary))
		must(t, err)
		text, err := os.ReadFile(filepath.Join(unpacked, kit.licences))
		must(t, err)
		want := []string{
			"== " + build.GoVersion + " (runtime and standard library): LICENSE", "The Go Authors", "Mozilla Public License",
			// Notices, a licence in a folder, and one that the main file only refers to.
			": NOTICE", ": internal/snapref/LICENSE", ": licenses/ftl.txt",
		}
		for _, module := range build.Deps {
			want = append(want, "== "+module.Path+"@"+module.Version+": ")
		}
		for _, library := range kit.libraries {
			want = append(want, "== "+library+"=")
		}
		for _, part := range want {
			if !strings.Contains(string(text), part) {
				t.Errorf("%s lacks %q", kit.licences, part)
			}
		}
		if strings.Contains(string(text), "pgregory.net/rapid") {
			t.Errorf("%s names a module that only tests use", kit.licences)
		}
	}
}
