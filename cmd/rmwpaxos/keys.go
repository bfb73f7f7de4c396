package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"slices"
	"unicode/utf8"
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
	keys, err := c.scan(ctx)
	if err != nil {
		return err
	}
	if c.JSON {
		return printKeysAsJSON(keys)
	}
	out := bufio.NewWriter(os.Stdout)
	for _, key := range keys {
		fmt.Fprintln(out, quoteUnlessPlain(key))
	}
	return out.Flush()
}

// scan goes page by page, since KEYS on a large store would outlast a request's time.
func (c keysCmd) scan(ctx context.Context) (keys []string, err error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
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
			slices.Sort(keys)
			return slices.Compact(keys), nil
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
