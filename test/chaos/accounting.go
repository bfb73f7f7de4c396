//go:build linux

package main

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

// entry is what one operation appends to a ledger: a key that thus shows which writes were applied, and how often.
func entry(serial int) string { return "[" + strconv.FormatInt(int64(serial), 36) + "]" }

type entries struct{ found, sent int }

func (e entries) String() string { return fmt.Sprintf("%d of %d", e.found, e.sent) }

// ledgers counts the entries of all rounds, by the outcome that their clients saw.
type ledgers [outcomes]entries

func (l *ledgers) check(appends []operation, ledger string) error {
	for _, op := range appends {
		times := strings.Count(ledger, op.value)
		switch {
		case times > 1:
			return fmt.Errorf("%s by client %d was applied %d times", op.request, op.client, times)
		case times == 0 && op.outcome == succeeded:
			return fmt.Errorf("%s by client %d was acknowledged, and is lost", op.request, op.client)
		case times == 1 && (op.outcome == refused || op.outcome == unsent):
			return fmt.Errorf("%s by client %d was refused, and yet applied", op.request, op.client)
		}
		l[op.outcome].sent++
		l[op.outcome].found += times
	}
	return nil
}

// counter accounts for the increments of one key over a whole run, with a bit for each.
type counter struct {
	acknowledged, uncertain int
	sums                    big.Int
	last                    int
}

func (c *counter) record(op operation) error {
	if op.outcome == uncertain {
		c.uncertain++
	}
	if op.outcome != succeeded {
		return nil
	}
	c.acknowledged++
	sum, err := strconv.Atoi(op.reply)
	if err != nil || sum < 1 || c.sums.Bit(sum) == 1 {
		return fmt.Errorf("an increment of %s returned %q, which is not a new sum", op.key, op.reply)
	}
	c.sums.SetBit(&c.sums, sum, 1)
	return nil
}

// check judges a read that began after every increment had returned.
func (c *counter) check(value string) error {
	low, high := max(c.sums.BitLen()-1, c.last), c.acknowledged+c.uncertain
	c.last, _ = strconv.Atoi(value) // An absent key counts as zero.
	if c.last < low || c.last > high {
		return fmt.Errorf("the counter is %q, but must be from %d to %d", value, low, high)
	}
	return nil
}
