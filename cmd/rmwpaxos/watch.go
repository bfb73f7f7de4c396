package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/dialer"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	// watchRound is how long one RMW.WAIT lasts, so that a replica that hangs is noticed.
	watchRound = "2000"
	watchPause = 100 * time.Millisecond
	// routesLife is how long the addresses of the other replicas are taken to be current.
	routesLife = time.Second
)

type watchCmd struct {
	clientFlags
	Prefix  bool   `help:"Watch all keys that start with KEY."`
	KeyFile string `placeholder:"PATH" help:"The cluster key, for --prefix."`
	JSON    bool   `help:"Print JSON, for errors too."`
	Key     string `arg:"" help:"The key."`
}

func (watchCmd) Help() string {
	return `Example:

	rmwpaxos watch config/mode
	rmwpaxos watch --prefix services/api/

Each line has the key and its value, (absent) or (collection). States that pass quickly may be skipped, but never the newest. --prefix uses the fabric, as a Go client does. With --json a line has "key", "version" and "value", or "key_base64" and "value_base64" for what is not UTF-8.`
}

func (c watchCmd) Run(ctx context.Context) error {
	endpoint, err := c.endpoint()
	if err == nil {
		err = register.CheckKey([]byte(c.Key))
	}
	switch {
	case err != nil:
	case c.Prefix:
		err = c.watchPrefix(ctx, endpoint)
	default:
		err = c.watchKey(ctx, endpoint)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (c watchCmd) watchPrefix(ctx context.Context, endpoint admin.Endpoint) error {
	client, err := dialer.Dial(ctx, dialer.Config{Endpoint: endpoint, KeyFile: c.KeyFile})
	if err != nil {
		return err
	}
	var printErr error
	err = client.Follow(ctx, c.Key, func(change prefix.Change) bool {
		printErr = c.print(sample{change.Key, change.Value.Data, change.Version, change.Value.Kind > register.String})
		return printErr == nil
	})
	return errors.Join(err, printErr, client.Close())
}

// keyWatch follows one key through the Redis port of whichever replica answers.
type keyWatch struct {
	watchCmd
	given, current admin.Endpoint
	routesAt       time.Time
	token          int64
}

func (c watchCmd) watchKey(ctx context.Context, endpoint admin.Endpoint) error {
	w := keyWatch{watchCmd: c, given: endpoint, current: endpoint}
	for complained := false; ; {
		before := w.routesAt
		conn, err := w.current.Connect(ctx)
		if err == nil {
			err = w.follow(ctx, conn)
			conn.Close()
			at := slices.Index(w.current.Addrs, conn.Addr) + 1
			w.current.Addrs = slices.Concat(w.current.Addrs[at:], w.current.Addrs[:at])
		}
		// Once it has worked, only this process's own output can end it.
		_, unprinted := errors.AsType[*os.PathError](err)
		if unprinted || w.token == 0 && !register.Transient(err) || !pause(ctx, watchPause) {
			return err
		}
		if w.routesAt != before {
			complained = false
		} else if !complained {
			complained = true
			complain(fmt.Errorf("still watching, but: %w", err))
		}
	}
}

func (w *keyWatch) follow(ctx context.Context, conn *admin.Conn) error {
	for {
		reply, err := conn.Do(ctx, "RMW.WAIT", w.Key, strconv.FormatInt(w.token, 10), watchRound)
		if refusal, _ := errors.AsType[resp.Error](err); strings.HasPrefix(string(refusal), "ERR unknown command") {
			return fmt.Errorf("the replica at %s is of an older release, which cannot watch; upgrade it, or name another with --addr", conn.Addr)
		}
		if err != nil {
			return err
		}
		if time.Since(w.routesAt) > routesLife {
			w.learnAddresses(ctx, conn.Addr)
		}
		if len(reply.Elements) == 2 {
			value := reply.Elements[1]
			w.token = reply.Elements[0].Int
			if err := w.print(sample{w.Key, value.Bytes, uint64(w.token - 1), value.Kind == resp.Array}); err != nil {
				return err
			}
		}
	}
}

func (w *keyWatch) learnAddresses(ctx context.Context, from string) {
	w.routesAt = time.Now()
	routes, err := w.given.Only(from).Routes(ctx)
	if err != nil {
		return
	}
	addrs := slices.Clone(w.given.Addrs)
	for _, m := range routes.Members {
		// Another host's loopback address means something else here.
		if m.Addr.IsValid() && m.Addr.Addr().IsLoopback() == m.Fabric.UDP.Addr().IsLoopback() && !slices.Contains(addrs, m.Addr.String()) {
			addrs = append(addrs, m.Addr.String())
		}
	}
	w.current.Addrs = addrs
}

// sample is a state of a key, and one line of output. Its version is zero if the key is absent.
type sample struct {
	key        string
	value      []byte
	version    uint64
	collection bool
}

func (c watchCmd) print(s sample) error {
	if c.JSON {
		return s.printJSON()
	}
	value := quoteUnlessPlain(string(s.value))
	if s.version == 0 {
		value = "(absent)"
	} else if s.collection {
		value = "(collection)"
	}
	_, err := fmt.Println(quoteUnlessPlain(s.key), value)
	return err
}

// quoteUnlessPlain keeps a user's text from passing for another field or line.
func quoteUnlessPlain(text string) string {
	if quoted := strconv.Quote(text); text == "" || quoted[1:len(quoted)-1] != text || text[0] == '(' || strings.Contains(text, " ") {
		return quoted
	}
	return text
}

func (s sample) printJSON() error {
	var line struct {
		Key         *string `json:"key,omitempty"`
		KeyBase64   []byte  `json:"key_base64,omitempty"`
		Version     uint64  `json:"version"`
		Value       *string `json:"value,omitempty"`
		ValueBase64 []byte  `json:"value_base64,omitempty"`
		Collection  bool    `json:"collection,omitempty"`
	}
	line.Version, line.Collection = s.version, s.collection
	if line.Key, line.KeyBase64 = textOrBytes([]byte(s.key)); s.version != 0 && !s.collection {
		line.Value, line.ValueBase64 = textOrBytes(s.value)
	}
	return printLine(os.Stdout, line)
}

func textOrBytes(b []byte) (*string, []byte) {
	if !utf8.Valid(b) {
		return nil, b
	}
	return new(string(b)), nil
}
