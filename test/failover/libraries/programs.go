package libraries

import (
	"bufio"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
)

// The relays run the commands on their standard input through a library. SETUP stands for the manual's code.
var (
	//go:embed relay.cjs
	nodeRelay string
	//go:embed relay.py
	pythonRelay string
)

var (
	nodePackages  = []string{"ioredis@6.2.0", "ioredis5@npm:ioredis@5.11.1", "redis@6.4.0"}
	pythonPackage = "redis-py=7.4.0"
)

// installed is what Install has found.
var installed struct{ manual, dir string }

// Install reads the manual, and fetches the libraries into the user's cache unless they are there.
func Install(ctx context.Context) error {
	module, err := exec.CommandContext(ctx, "go", "env", "GOMOD").Output()
	if err != nil {
		return err
	}
	manual, err := os.ReadFile(filepath.Join(filepath.Dir(strings.TrimSpace(string(module))), "docs", "failover.md"))
	if err != nil {
		return fmt.Errorf("run this inside the source tree: %w", err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	dir := filepath.Join(cache, "rmwpaxos", "redis-libraries")
	installed.manual, installed.dir = string(manual), dir
	stamp, wanted := filepath.Join(dir, "installed"), fmt.Sprintln(nodePackages, pythonPackage)
	if found, _ := os.ReadFile(stamp); string(found) == wanted {
		return nil
	}
	if err := errors.Join(os.RemoveAll(dir), os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	for _, words := range [][]string{
		append([]string{"npm", "install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund"}, nodePackages...),
		{"micromamba", "create", "--yes", "--quiet", "--no-deps", "--channel", "conda-forge", "--prefix", filepath.Join(dir, "python"), pythonPackage},
	} {
		if output, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", strings.Join(words, " "), err, output)
		}
	}
	return os.WriteFile(stamp, []byte(wanted), 0o644)
}

// setUp is the first code under a library's heading in the manual.
func setUp(library string) string {
	_, section, _ := strings.Cut(installed.manual, "\n### "+library+" ")
	_, section, _ = strings.Cut(section, "\n```")
	_, section, _ = strings.Cut(section, "\n")
	code, _, _ := strings.Cut(section, "```")
	return code
}

func nodeLibrary(library, imports string) func(context.Context, Target) (Client, error) {
	return func(ctx context.Context, t Target) (Client, error) {
		source := strings.Replace(nodeRelay, "// SETUP", imports+"\n"+setUp(library), 1)
		return startRelay(ctx, t, "NODE_PATH="+filepath.Join(installed.dir, "node_modules"), "node", "--eval", source)
	}
}

func connectPython(ctx context.Context, t Target) (Client, error) {
	source := strings.Replace(pythonRelay, "# SETUP", setUp("redis-py"), 1)
	// Without a Python of its own, the package lies at the top of its prefix.
	return startRelay(ctx, t, "PYTHONPATH="+filepath.Join(installed.dir, "python"), "/usr/bin/python3", "-c", source)
}

// relay is a process that gets a line of JSON for each command, and answers with one, in any order.
type relay struct {
	cmd     *exec.Cmd
	input   io.WriteCloser
	lastID  atomic.Int64
	waiting sync.Map
	// complaints is valid once ended is closed.
	complaints strings.Builder
	ended      chan struct{}
}

type relayed struct {
	ID    int64    `json:"id"`
	Words []string `json:"words,omitempty"`
	Value int64    `json:"value"`
	Error string   `json:"error,omitempty"`
}

// ErrCrashed means that a library has ended its process.
var ErrCrashed = errors.New("the library's process has ended")

func startRelay(ctx context.Context, t Target, setting string, words ...string) (Client, error) {
	target, err := json.Marshal(t)
	if err != nil {
		return nil, err
	}
	r := &relay{cmd: exec.CommandContext(ctx, words[0], words[1:]...), ended: make(chan struct{})}
	r.cmd.Env, r.cmd.Stderr = append(os.Environ(), setting, "TARGET="+string(target)), &r.complaints
	if t.CAFile != "" {
		// Python would read all the system's authorities for each connection.
		r.cmd.Env = append(r.cmd.Env, "SSL_CERT_FILE="+t.CAFile)
	}
	if r.input, err = r.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := r.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := r.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(r.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			var answer relayed
			_ = json.Unmarshal(lines.Bytes(), &answer) // Anything else has no id.
			if waiter, ok := r.waiting.LoadAndDelete(answer.ID); ok {
				waiter.(chan relayed) <- answer
			}
		}
		_ = r.cmd.Wait() // Its complaints say more.
	}()
	return r, nil
}

func (r *relay) Do(ctx context.Context, words ...string) (int64, error) {
	id, answered := r.lastID.Add(1), make(chan relayed, 1)
	r.waiting.Store(id, answered)
	line, _ := json.Marshal(relayed{ID: id, Words: words}) // Strings and integers always encode.
	_, _ = r.input.Write(append(line, '\n'))               // It fails only if the process has ended.
	select {
	case answer := <-answered:
		if answer.Error != "" {
			return 0, errors.New(answer.Error)
		}
		return answer.Value, nil
	case <-r.ended:
		text := r.complaints.String()
		return 0, fmt.Errorf("%w: %s", ErrCrashed, text[max(0, len(text)-2000):])
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (r *relay) Close() {
	_ = r.cmd.Process.Kill()
	<-r.ended
}
