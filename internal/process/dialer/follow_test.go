package dialer

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"testing"
	"time"
)

// A pod that has moved leaves an address where nothing answers. The others know where it is now.
func TestRefreshDoesNotWaitForASilentAddress(t *testing.T) {
	c := &Client{config: Config{Log: slog.New(slog.DiscardHandler)}}
	c.password.Store(new(""))
	calls := make(chan net.Conn, 2)
	for range cap(calls) {
		silent, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = silent.Close() }()
		c.config.Endpoint.Addrs = append(c.config.Endpoint.Addrs, silent.Addr().String())
		go func() {
			if conn, err := silent.Accept(); err == nil {
				calls <- conn
			}
		}()
	}
	ctx, cancel := context.WithCancel(t.Context())
	c.following.Go(func() { c.refresh(ctx) })
	defer c.following.Wait()
	defer cancel()

	first, second := <-calls, <-calls
	defer func() { _ = first.Close() }()
	defer func() { _ = second.Close() }()
	_ = first.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := io.Copy(io.Discard, first); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the second address was asked only after the first had been given up (%v)", err)
	}
}
