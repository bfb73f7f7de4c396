//go:build integration && linux

package install_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	checkout = "../.."
	// patience bounds one block of commands, which may compile the product.
	patience = 5 * time.Minute
	// asNobody goes before a command.
	asNobody = "setpriv --reuid=nobody --regid=nogroup --clear-groups "
)

// run returns what a script prints, and ends the test if any of its commands fails.
func run(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("bash", append([]string{"-eo", "pipefail", "-c", script, "bash"}, args...)...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", script, args, err, output)
	}
	return strings.TrimSpace(string(output))
}

// shell is a terminal that stays open, so variables and background jobs last.
type shell struct {
	t     *testing.T
	input io.Writer
	pipe  *os.File
	lines *bufio.Scanner
}

// openShell starts bash behind the given words, such as those of nsenter.
func openShell(t *testing.T, dir string, launcher ...string) *shell {
	t.Helper()
	reader, writer, err := os.Pipe()
	must(t, err)
	cmd := exec.Command(launcher[0], append(launcher[1:], "bash", "-eo", "pipefail")...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, writer, writer
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	input, err := cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	must(t, writer.Close())
	t.Cleanup(func() {
		// The launcher must outlive bash to reap it, or the namespace could not end.
		_ = input.Close()
		stuck := time.AfterFunc(10*time.Second, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
		_ = cmd.Wait()
		stuck.Stop()
		_ = reader.Close()
	})
	return &shell{t: t, input: input, pipe: reader, lines: bufio.NewScanner(reader)}
}

// isolatedShell has a loopback of its own, where the default ports are free, and takes its processes with it.
func isolatedShell(t *testing.T, dir, user string) *shell {
	t.Helper()
	return openShell(t, dir, "unshare", "--net", "--pid", "--kill-child", "--mount-proc",
		"sh", "-c", `ip link set lo up && exec `+user+`"$@"`, "sh")
}

// run returns what the commands print, and ends the test if one fails.
func (s *shell) run(commands string) string {
	s.t.Helper()
	const done = "the commands have succeeded"
	must(s.t, s.pipe.SetReadDeadline(time.Now().Add(patience)))
	_, err := fmt.Fprintf(s.input, "{\n%s\n} </dev/null\necho; echo %s\n", commands, done)
	must(s.t, err)
	var output strings.Builder
	for s.lines.Scan() {
		if s.lines.Text() == done {
			return strings.TrimSpace(output.String())
		}
		fmt.Fprintln(&output, s.lines.Text())
	}
	s.t.Fatalf("these commands failed (read error: %v):\n%s\nand printed:\n%s", s.lines.Err(), commands, &output)
	return ""
}

// want fails the test unless the last line that the commands print is the given one.
func (s *shell) want(commands, line string) {
	s.t.Helper()
	if output := s.run(commands); !strings.HasSuffix("\n"+output, "\n"+line) {
		s.t.Fatalf("%s\nprinted:\n%s\nwant the last line %q", commands, output, line)
	}
}

func (s *shell) wantWithin(commands string, parts ...string) {
	s.t.Helper()
	output := s.run(commands)
	for _, part := range parts {
		if !strings.Contains(output, part) {
			s.t.Fatalf("%s\nprinted:\n%s\nwant %q in it", commands, output, part)
		}
	}
}

// publicDir is a temporary directory that any user can write to.
func publicDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, "chmod 755 .. && chmod 777 .")
	return dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
