package loop

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// byteClient answers each byte with the low byte of a counter that it has raised, or with 0 if that failed.
type byteClient struct {
	*counter
	socket  *loan.Socket
	running bool
	// endless makes it want turn after turn, as a client with a flood of commands does.
	endless bool
	turns   atomic.Int64
}

func (c *byteClient) Turn() (loan.Need, []*register.Request) {
	if c.turns.Add(1); c.endless {
		return loan.Time, nil
	}
	if c.running {
		if c.running = false; c.requests[0].Err != nil {
			c.value[0] = 0
		}
		_, _ = c.socket.Give(c.value[:1])
	}
	switch n, err := c.socket.Take(make([]byte, 1)); {
	case err != nil:
		return loan.Goroutine, nil
	case n == 0:
		return loan.Input, nil
	}
	c.running = true
	return loan.Outcomes, c.requests
}

// lend returns the far end of a socket that l has borrowed. When the loan ends, that gets "back", and is closed.
func lend(t *testing.T, l *Loop, c *byteClient) net.Conn {
	if !loan.Possible {
		t.Skip("this build lends no sockets")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	far, dialErr := net.Dial("tcp", listener.Addr().String())
	near, acceptErr := listener.Accept()
	if err := errors.Join(dialErr, acceptErr, listener.Close(), far.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = far.Close() })
	c.socket = loan.NewSocket(near)
	go func() {
		l.Borrow(c.socket, c)
		_, _ = io.WriteString(c.socket, "back")
		_ = c.socket.Close()
	}()
	return far
}

func count(far net.Conn, times int) error {
	for want := 1; want <= times; want++ {
		var got [1]byte
		_, err := far.Write(got[:])
		if err == nil {
			_, err = far.Read(got[:])
		}
		if err != nil || got[0] != byte(want) {
			return fmt.Errorf("answer %d is %d, %w", want, got[0], err)
		}
	}
	return nil
}

func TestAClientThatNeverRestsStarvesNeitherVotesNorClients(t *testing.T) {
	replicas := startCluster(t, 2)
	flood := &byteClient{endless: true}
	lend(t, replicas[0], flood)
	for flood.turns.Load() == 0 {
		time.Sleep(time.Millisecond)
	}
	for i, l := range replicas {
		if err := count(lend(t, l, &byteClient{counter: newCounter(fmt.Sprint(i))}), 20); err != nil {
			t.Error(err)
		}
	}
}

func TestClientsAreServedWhileALoneCallerTakesTheSteps(t *testing.T) {
	l := startCluster(t, 1)[0]
	far := lend(t, l, &byteClient{counter: newCounter("client")})
	ctx, cancel := context.WithCancel(t.Context())
	var caller sync.WaitGroup
	defer caller.Wait()
	defer cancel()
	caller.Go(func() {
		for c := newCounter("caller"); ctx.Err() == nil; {
			_, _ = c.increment(context.Background(), l)
		}
	})
	for deadline := time.Now().Add(time.Minute); !l.stepper.standingBy.Load(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("an idle client keeps the caller from taking the steps")
		}
	}
	if err := count(far, 200); err != nil {
		t.Error(err)
	}
}

func TestCloseGivesTheSocketsBack(t *testing.T) {
	replicas := startCluster(t, 2)
	l := replicas[0]
	idle := lend(t, l, &byteClient{counter: newCounter("idle")})
	if err := errors.Join(count(idle, 1), replicas[1].Close()); err != nil {
		t.Fatal(err)
	}
	client := &byteClient{counter: newCounter("stuck")}
	stuck := lend(t, l, client)
	if _, err := stuck.Write([]byte{0}); err != nil {
		t.Fatal(err)
	}
	for running := false; !running; time.Sleep(time.Millisecond) {
		l.stepper.mu.Lock()
		running = client.running
		l.stepper.mu.Unlock()
	}
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
	for i, far := range []net.Conn{idle, stuck, lend(t, l, &byteClient{})} {
		if got, err := io.ReadAll(far); string(got) != "back" {
			t.Errorf("socket %d got %q, %v", i, got, err)
		}
	}
}
