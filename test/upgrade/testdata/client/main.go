// Client is a Dial client that takes a request from each line of its input, and
// answers with a line. It is built against every release, so it uses only the first one's API.
//
// Usage: client ADDRESSES KEY-FILE PASSWORD
package main

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

// lockTTL is short enough for a renewal during the test, and long enough for a busy machine.
const lockTTL = 15 * time.Second

type client struct {
	db   *rmwpaxos.DB
	lock *rmwpaxos.Lock
}

func main() {
	ctx := context.Background()
	db, err := rmwpaxos.Dial(ctx, os.Args[1], rmwpaxos.DialConfig{
		KeyFile: os.Args[2], Password: os.Args[3], Timeout: 10 * time.Second, Log: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	})
	if err != nil {
		log.Fatal(err)
	}
	c := client{db: db}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		switch reply, err := c.do(ctx, strings.Split(lines.Text(), " ")); {
		case err == nil:
			fmt.Println("OK", reply)
		case errors.Is(err, rmwpaxos.ErrUncertain):
			fmt.Println("UNCERTAIN", err)
		case errors.Is(err, rmwpaxos.ErrUnavailable):
			fmt.Println("TRYAGAIN", err)
		default:
			fmt.Println("ERR", err)
		}
	}
	if err := db.Close(); err != nil {
		log.Fatal(err)
	}
}

func (c *client) do(ctx context.Context, words []string) (string, error) {
	switch verb, key := words[0], words[1]; verb {
	case "INCR":
		sum, err := c.db.Counter(key).Add(ctx, 1)
		return strconv.FormatInt(sum, 10), err
	case "read":
		value, err := c.db.Read(ctx, key)
		return hex.EncodeToString(value), err
	case "write":
		value, err := hex.DecodeString(words[2])
		if err != nil {
			return "", err
		}
		return "", c.db.Write(ctx, key, value)
	case "lock":
		lock, err := c.db.TryLock(ctx, key, rmwpaxos.LockOptions{TTL: lockTTL})
		if errors.Is(err, rmwpaxos.ErrLocked) {
			return "taken", nil
		}
		if err != nil {
			return "", err
		}
		c.lock = lock
		return strconv.FormatUint(lock.Token(), 10), nil
	case "held":
		return "", c.lock.Err()
	case "unlock":
		return "", c.lock.Unlock(ctx)
	}
	return "", fmt.Errorf("unknown request %q", words[0])
}
