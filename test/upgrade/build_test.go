//go:build integration

package upgrade_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// releases are the commits whose clusters must upgrade to this tree.
var releases = []string{
	"b467c3fe8eb6fd1c526a96256019b2f209d0ad63",
}

const repository = "../.."

// version is the programs of one commit: rmwpaxos, and testdata/client.
type version struct{ name, server, client string }

func run(t *testing.T, dir string, words ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, output)
	}
	return string(output)
}

func buildCurrent(t *testing.T) version {
	client := filepath.Join(t.TempDir(), "client")
	run(t, ".", "go", "build", "-o", client, "./testdata/client")
	return version{"current", clustertest.Binary(t), client}
}

func buildRelease(t *testing.T, commit string) version {
	source, programs := t.TempDir(), t.TempDir()
	archive := filepath.Join(programs, "source.tar")
	if output, err := exec.Command("git", "-C", repository, "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		t.Fatalf("cannot take the released commit %s from the repository's history (%v: %s); "+
			"run this in a git clone, and in a shallow one run `git fetch --unshallow` first", commit, err, strings.TrimSpace(string(output)))
	}
	run(t, source, "tar", "-xf", archive)
	if err := os.CopyFS(filepath.Join(source, "upgrade", "client"), os.DirFS("testdata/client")); err != nil {
		t.Fatal(err)
	}
	run(t, source, "go", "build", "-buildvcs=false", "-o", programs, "./cmd/rmwpaxos", "./upgrade/client")
	return version{"released", filepath.Join(programs, "rmwpaxos"), filepath.Join(programs, "client")}
}
