//go:build linux

package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// client sends a request once, and returns the reply as [operation] describes it.
type client interface {
	do(ctx context.Context, r request) (string, error)
}

const (
	connectTimeout = 500 * time.Millisecond
	replyTimeout   = 2500 * time.Millisecond
)

// redisClient keeps to one replica until its connection breaks.
type redisClient struct {
	cluster *cluster
	// place spreads the clients over the replicas in service.
	place int
	conn  *resp.Client
}

func (c *redisClient) do(ctx context.Context, r request) (string, error) {
	if c.conn == nil {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		serving := c.cluster.serving()
		addr := serving[c.place%len(serving)].clientAddr()
		var err error
		if c.conn, err = resp.DialClient(ctx, addr, resp.ClientOptions{Password: c.cluster.password}); err != nil {
			return "", fmt.Errorf("%w: %w", errUnsent, err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	var args [][]byte
	for _, word := range redisCommand(r) {
		args = append(args, []byte(word))
	}
	reply, err := c.conn.Do(ctx, args...)
	if _, answered := err.(resp.Error); err != nil && !answered { //nolint:errorlint // Do returns a reply unwrapped.
		_ = c.conn.Close()
		c.conn = nil
	}
	switch r.verb {
	case increment, extend:
		return strconv.FormatInt(reply.Int, 10), err
	case compareAndSwap:
		return strconv.FormatBool(reply.Kind != resp.Null), err
	case remove:
		return strconv.FormatBool(reply.Int == 1), err
	}
	return string(reply.Bytes), err
}

func redisCommand(r request) []string {
	switch r.verb {
	case increment:
		return []string{"INCR", r.key}
	case swap:
		return []string{"GETSET", r.key, r.value}
	case compareAndSwap:
		if r.expected == "" {
			return []string{"SET", r.key, r.value, "NX"}
		}
		return []string{"SET", r.key, r.value, "IFEQ", r.expected}
	case remove:
		return []string{"DEL", r.key}
	case extend:
		return []string{"APPEND", r.key, r.value}
	}
	return []string{"GET", r.key}
}

// dialClient proposes for itself.
type dialClient struct{ db *rmwpaxos.DB }

func (c dialClient) do(ctx context.Context, r request) (string, error) {
	switch r.verb {
	case increment:
		sum, err := c.db.Counter(r.key).Add(ctx, 1)
		return strconv.FormatInt(sum, 10), err
	case swap:
		var previous string
		_, err := c.db.Update(ctx, r.key, func(old []byte) ([]byte, error) {
			previous = string(old)
			return []byte(r.value), nil
		})
		return previous, err
	case compareAndSwap:
		var expected []byte
		if r.expected != "" {
			expected = []byte(r.expected)
		}
		swapped, err := c.db.CompareAndSwap(ctx, r.key, expected, []byte(r.value))
		return strconv.FormatBool(swapped), err
	case remove:
		existed, err := c.db.Delete(ctx, r.key)
		return strconv.FormatBool(existed), err
	case extend:
		next, err := c.db.Update(ctx, r.key, func(old []byte) ([]byte, error) { return append(old, r.value...), nil })
		return strconv.Itoa(len(next)), err
	}
	value, err := c.db.Read(ctx, r.key)
	return string(value), err
}
