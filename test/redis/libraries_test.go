//go:build integration

package redis_test

import (
	"os"
	"path/filepath"
	"testing"
)

const redisSemaphoreVersion = "5.8.0"

// TestSemaphoresAndLimitersWorkUnchanged spreads each library's users over the three replicas.
func TestSemaphoresAndLimitersWorkUnchanged(t *testing.T) {
	var ports []string
	for _, addr := range startCluster(t).Addrs() {
		ports = append(ports, port(addr))
	}
	t.Run("limits", func(t *testing.T) {
		t.Parallel()
		want(t, run(t, "", "/usr/bin/python3", append([]string{"testdata/moving_window.py"}, ports...)...), "done\n")
	})
	t.Run("redis-semaphore", func(t *testing.T) {
		t.Parallel()
		program := installForNode(t, "semaphore.cjs", "ioredis@"+ioredisVersion, "redis-semaphore@"+redisSemaphoreVersion)
		want(t, run(t, "", "node", append([]string{program}, ports...)...), "done\n")
	})
}

// installForNode copies a program from testdata to where it finds the given packages, and returns its path.
func installForNode(t *testing.T, name string, packages ...string) string {
	dir := t.TempDir()
	run(t, "", "npm", append([]string{"install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund"}, packages...)...)
	source, err := os.ReadFile(filepath.Join("testdata", name))
	must(t, err)
	program := filepath.Join(dir, name)
	must(t, os.WriteFile(program, source, 0o600))
	return program
}
