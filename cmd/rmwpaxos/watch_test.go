package main

import (
	"bufio"
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestWatchPrintsAnyValueOnOneLine(t *testing.T) {
	t.Parallel()
	u := terminal{t, clustertest.Start(t, localcluster.Options{Replicas: 1, Flags: []string{"--timeout", "10s"}}).Addrs()[0]}
	plain, _, plainOutput := u.background(`"a key" (absent)`, "watch", "a key")
	_, _, jsonOutput := u.background(`{"key":"a key","version":0}`, "watch", "--json", "a key")
	for value, wanted := range map[string][2]string{
		"plain": {`plain`, `"value":"plain"`}, "": {`""`, `"value":""`}, "(absent)": {`"(absent)"`, `"value":"(absent)"`},
		"two\nlines": {`"two\nlines"`, `"value":"two\nlines"`}, "\xff\x1b": {`"\xff\x1b"`, `"value_base64":"/xs="`},
	} {
		u.expect(0, "OK", "set", "a key", value)
		line, _ := bufio.NewReader(plainOutput).ReadString('\n')
		object, _ := bufio.NewReader(jsonOutput).ReadString('\n')
		if line != `"a key" `+wanted[0]+"\n" || !strings.HasSuffix(object, ","+wanted[1]+"}\n") {
			t.Errorf("%q is printed as %q and %q", value, line, object)
		}
	}
	if err := errors.Join(plain.Process.Signal(syscall.SIGINT), plain.Wait()); err != nil {
		t.Errorf("after an interrupt: %v", err)
	}
	u.expect(1, "too large", "watch", "--prefix", strings.Repeat("k", 257))
}
