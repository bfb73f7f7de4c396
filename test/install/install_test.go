//go:build integration && linux

package install_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const release = "1.2.3-rc.1"

func TestPackages(t *testing.T) {
	dist := publicDir(t)
	run(t, checkout, `scripts/package --host --version "$1" --out "$2"`, release, dist)
	if checked := run(t, dist, "sha256sum --check SHA256SUMS"); strings.Count(checked, ": OK") != 3 {
		t.Errorf("want the sums of a .deb, a tarball and an image, got:\n%s", checked)
	}
	unpacked := publicDir(t)
	run(t, dist, `dpkg-deb --extract ./*.deb "$1/deb"; tar -xzf ./*.tar.gz --strip-components 1 --one-top-level="$1/tar"`, unpacked)

	for name, bin := range map[string]string{"deb": "deb/usr/bin", "tarball": "tar"} {
		t.Run(name, func(t *testing.T) {
			s := runClusterAsNobody(t, filepath.Join(unpacked, bin))
			s.wantWithin("rmwpaxos version --json", `"release": "v`+release+`"`, `"verbs": true`)
		})
	}
	t.Run("licences", func(t *testing.T) { checkLicences(t, dist, unpacked) })
	t.Run("completion", func(t *testing.T) {
		got := run(t, filepath.Join(unpacked, "deb/usr"), `source share/bash-completion/completions/rmwpaxos
			COMP_WORDS=(rmwpaxos serve --boot) COMP_CWORD=2
			_rmwpaxos bin/rmwpaxos --boot
			echo "${COMPREPLY[@]}"`)
		if got != "--bootstrap" {
			t.Errorf("--boot completes to %q", got)
		}
	})
	t.Run("settings", func(t *testing.T) {
		help := run(t, unpacked, "deb/usr/bin/rmwpaxos serve --help")
		for name := range strings.FieldsSeq(run(t, unpacked, `grep -oE '^#?RMWPAXOS_\w+' deb/etc/rmwpaxos/rmwpaxos.env | tr -d '#'`)) {
			if !strings.Contains(help, "($"+name+")") {
				t.Errorf("serve does not read %s", name)
			}
		}
	})
	t.Run("guide with systemd", func(t *testing.T) { deployWithSystemd(t, dist) })
	t.Run("guide without systemd", func(t *testing.T) { deployWithoutSystemd(t, dist) })
}

func TestReadmeInAClone(t *testing.T) {
	dir := publicDir(t)
	clone, example, bin := filepath.Join(dir, "rmwpaxos"), filepath.Join(dir, "example"), filepath.Join(dir, "bin")
	run(t, checkout, `git clone --quiet "file://$PWD" "$1"; mkdir "$2" "$3"`, clone, example, bin)
	run(t, clone, `export GOBIN=$1; `+fromReadme(t, "go install"), bin)
	t.Run("go install", func(t *testing.T) { runClusterAsNobody(t, bin) })

	t.Run("first steps and Go example", func(t *testing.T) {
		must(t, os.WriteFile(filepath.Join(example, "main.go"), []byte(fromReadme(t, "package main")), 0o600))
		// Only the last line, which runs the example, can do without the module proxy.
		steps := fromReadme(t, "go mod init")
		last := strings.LastIndex(steps, "\n")
		run(t, example, steps[:last])

		s := isolatedShell(t, clone, "")
		startDev(s, fromReadme(t, "rmwpaxos dev"))
		command, output, _ := strings.Cut(fromReadme(t, "incr visits"), "\n")
		s.want(strings.TrimPrefix(command, "$ "), output)
		s.want("redis-cli -p 6380 INCR visits", "2")
		s.run("cd ../example")
		s.want(steps[last:], "ann;")
		s.want(steps[last:], "ann;ann;")
	})
}

func TestOperationsRecipes(t *testing.T) {
	bin := t.TempDir()
	run(t, checkout, `go build -o "$1" ./cmd/rmwpaxos`, bin)
	s := isolatedShell(t, t.TempDir(), "")
	// One recipe waits for a line from a status that exits with 1.
	s.run("set +o pipefail; export PATH=" + bin + ":$PATH")
	for _, b := range readBlocks(t, "docs/operations.md") {
		s.run(b.code)
	}
}

func TestAlertRules(t *testing.T) {
	run(t, checkout, "promtool check rules --lint-fatal packaging/alerts.yml")
}

// startDev runs the command in the background, and waits until it says that the cluster is ready.
func startDev(s *shell, command string) {
	s.t.Helper()
	s.run("export TMPDIR=" + publicDir(s.t) + "\n" + command + ` >"$TMPDIR/dev.log" 2>&1 &
		until grep -qs Ctrl-C "$TMPDIR/dev.log"; do kill -0 $! || { cat "$TMPDIR/dev.log"; exit 1; }; sleep 0.1; done`)
}

func runClusterAsNobody(t *testing.T, bin string) *shell {
	t.Helper()
	s := isolatedShell(t, publicDir(t), asNobody)
	s.want("id -un", "nobody")
	s.run("export HOME=$PWD PATH=" + bin + ":/usr/bin:/bin")
	startDev(s, "rmwpaxos dev")
	s.want("rmwpaxos incr --addr 127.0.0.1:6380 visits", "1")
	s.want("rmwpaxos incr --addr 127.0.0.1:6381 visits", "2")
	s.want("rmwpaxos incr --addr 127.0.0.1:6382 visits", "3")
	wantThreeVoters(s)
	return s
}

func wantThreeVoters(s *shell) {
	s.t.Helper()
	report := s.run("until rmwpaxos status --json >status.json; do sleep 0.1; done; cat status.json")
	var status admin.Status
	must(s.t, json.Unmarshal([]byte(report), &status))
	if len(status.Members) != 3 || status.CanLose != 1 {
		s.t.Fatalf("want three voters, got:\n%s", report)
	}
}
