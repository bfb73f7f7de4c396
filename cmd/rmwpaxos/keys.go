package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

const keysPerPage = "1000"

type keysCmd struct {
	keyFlags
	Pattern string `arg:"" default:"*" help:"A pattern with *, ? and [a-z], as in Redis (default: all keys)."`
}

func (keysCmd) Help() string {
	return `Example:

	rmwpaxos keys 'services/*'

The list is sorted, and is not from one moment. A key with spaces or unusual bytes is quoted. With --json the keys are in "result", and those that are not UTF-8 in "result_base64".`
}

func (c keysCmd) Run(ctx context.Context) error {
	keys, err := c.find(ctx)
	if err != nil {
		return err
	}
	slices.Sort(keys)
	if keys = slices.Compact(keys); c.JSON {
		return printKeysAsJSON(keys)
	}
	out := bufio.NewWriter(os.Stdout)
	for _, key := range keys {
		fmt.Fprintln(out, quoteUnlessPlain(key))
	}
	return out.Flush()
}

func (c keysCmd) find(ctx context.Context) (keys []string, err error) {
	pattern, err := command.ParsePattern([]byte(c.Pattern))
	if err != nil {
		return nil, err
	}
	endpoint, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	conn, err := endpoint.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	info, err := conn.Do(ctx, "INFO", "cluster")
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(info.Bytes, []byte("cluster_enabled:1")) {
		return c.scan(ctx, conn)
	}
	// With --redis-cluster, SCAN covers one replica's share. A backup's walk is slower, and misses nothing while the shares move.
	err = backup.EachKey(ctx, backup.Remote(endpoint), func(key []byte) {
		if pattern.Match(key) {
			keys = append(keys, string(key))
		}
	})
	return keys, err
}

// scan goes page by page, since KEYS on a large store would outlast a request's time.
func (c keysCmd) scan(ctx context.Context, conn *admin.Conn) (keys []string, err error) {
	for cursor := "0"; ; {
		reply, err := conn.Do(ctx, "SCAN", cursor, "MATCH", c.Pattern, "COUNT", keysPerPage)
		if err != nil {
			return nil, err
		}
		if len(reply.Elements) != 2 {
			return nil, fmt.Errorf("%s does not answer SCAN as a replica does", conn.Addr)
		}
		for _, key := range reply.Elements[1].Elements {
			keys = append(keys, string(key.Bytes))
		}
		if cursor = string(reply.Elements[0].Bytes); cursor == "0" {
			return keys, nil
		}
	}
}

func printKeysAsJSON(keys []string) error {
	list := struct {
		Text   []string `json:"result"`
		Base64 [][]byte `json:"result_base64,omitempty"`
	}{Text: []string{}}
	for _, key := range keys {
		if utf8.ValidString(key) {
			list.Text = append(list.Text, key)
		} else {
			list.Base64 = append(list.Base64, []byte(key))
		}
	}
	return printLine(os.Stdout, list)
}
