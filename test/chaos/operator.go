//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

const (
	// changeLength is a little more than a change takes without faults.
	changeLength = 350 * time.Millisecond
	// takeoverTime is about how long the voters wait before they finish a silent driver's change.
	takeoverTime = 3 * time.Second
)

// change takes the vote from one host's member, gives one to another's, or both. For a wiped disk they are the same host.
type change struct {
	kind             string
	leaving, joining *replica
}

var changeKinds = []string{"add", "remove", "replace", "replace a wiped disk"}

type changeCounts struct {
	results [outcomes]int
	// driversKilled counts those that had not answered yet.
	driversKilled, completed int
}

// operator changes the voters, one change at a time, and acts on each result as the manual says.
type operator struct {
	cluster *cluster
	log     *log.Logger
	random  *rand.Rand
	// voters follows from the founders and the results alone, so a refused change shows whenever it takes effect.
	voters voters
	counts map[string]*changeCounts
}

func newOperator(ctx context.Context, c *cluster, log *log.Logger, seed uint64) (*operator, error) {
	founded, err := c.configuration(ctx)
	o := &operator{cluster: c, log: log, random: rand.New(rand.NewPCG(seed, 0)), voters: founded.present, counts: map[string]*changeCounts{}}
	for _, kind := range changeKinds {
		o.counts[kind] = &changeCounts{}
	}
	return o, err
}

// run begins changes until storm ends, and sees the last one through.
func (o *operator) run(ctx, storm context.Context) error {
	for turn := 0; pause(storm, between(o.random, 0, 2*time.Second)); turn++ {
		c := o.plan(turn)
		complete, err := o.try(ctx, c)
		// Other refused changes are dropped, but a wiped voter has to be replaced.
		if err == nil && !complete && c.leaving == c.joining {
			err = o.persist(ctx, func() (bool, error) { return o.try(ctx, c) })
		}
		if err != nil {
			return fmt.Errorf("member change (%s): %w", c.kind, err)
		}
	}
	return nil
}

// persist repeats step until it is done, and gives up after patience or at an error.
func (o *operator) persist(ctx context.Context, step func() (done bool, _ error)) (failure error) {
	err := insist(ctx, func() error {
		var done bool
		if done, failure = step(); !done && failure == nil {
			return errors.New("the change does not complete")
		}
		return nil
	})
	return errors.Join(err, failure)
}

// plan keeps three or four voters. It starts with a wiped disk, so that even the shortest run completes a change.
func (o *operator) plan(turn int) change {
	serving := o.cluster.serving()
	voter := o.pick(serving[1:])
	spare := o.pick(slices.DeleteFunc(slices.Clone(o.cluster.replicas), func(r *replica) bool { return slices.Contains(serving, r) }))
	switch {
	case turn%3 == 0:
		return change{"replace a wiped disk", voter, voter}
	case turn%3 == 1:
		return change{"replace", voter, spare}
	case len(serving) == founders:
		return change{"add", nil, spare}
	}
	return change{"remove", voter, nil}
}

func (o *operator) pick(among []*replica) *replica { return among[o.random.IntN(len(among))] }

// try returns once the change is complete or refused. Each try has a newcomer with a new id, which no later one can excuse.
func (o *operator) try(ctx context.Context, c change) (complete bool, err error) {
	words, after := []string{strings.Fields(c.kind)[0]}, maps.Clone(o.voters)
	if c.leaving != nil {
		words = append(words, c.leaving.name)
		delete(after, c.leaving.name)
	}
	if c.joining != nil {
		if after[c.joining.name], err = o.startNewcomer(ctx, c.joining); err != nil {
			return false, err
		}
		words = append(words, after[c.joining.name])
	}
	// A change that is left open is asked for again until it holds. A refusal then speaks only for the repetition.
	open := false
	err = o.persist(ctx, func() (bool, error) {
		result, err := o.command(ctx, c, words)
		if open = open || result == uncertain; open && result != succeeded {
			result = uncertain
		}
		if err == nil && result != unsent {
			complete, err = o.settle(ctx, result, after)
		}
		return complete || result == refused, err
	})
	switch {
	case err != nil:
		return false, err
	case complete:
		o.voters = after
		o.counts[c.kind].completed++
		return true, o.retire(c, c.leaving)
	}
	return false, o.retire(c, c.joining)
}

// retire ends the member that a change has no use for. A wiped host stays, since it has both parts.
func (o *operator) retire(c change, r *replica) error {
	if r == nil || c.leaving == c.joining {
		return nil
	}
	return o.cluster.retire(r)
}

func (o *operator) startNewcomer(ctx context.Context, r *replica) (id string, _ error) {
	o.log.Println("start empty", r.name)
	if err := o.cluster.startEmpty(r); err != nil {
		return "", err
	}
	err := insist(ctx, func() error {
		status, err := o.cluster.endpoint(r).Status(ctx)
		if id = status.Self().ID; err == nil && status.Epoch == 0 {
			return fmt.Errorf("replica %s does not join: %s %q", r.name, status.Summary, status.Advice)
		}
		return err
	})
	return id, err
}

// command has any replica drive the change, and sometimes kills it meanwhile.
func (o *operator) command(ctx context.Context, c change, words []string) (outcome, error) {
	driver := o.pick(o.cluster.serving())
	if c.leaving != nil && o.random.IntN(3) == 0 {
		// What only this driver knows is lost with its file.
		driver = c.leaving
	}
	doomed, delay := o.random.IntN(2) == 0 && driver != o.cluster.replicas[0], between(o.random, 0, changeLength)
	conn, err := o.cluster.endpoint(driver).Connect(ctx)
	if err != nil {
		return unsent, nil
	}
	defer conn.Close()
	o.log.Println("begin member", words, "at", driver.name)
	// Giving up sooner would leave a command behind that could run after later changes.
	limited, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	answer := make(chan error, 1)
	go func() { answer <- conn.ChangeMembers(limited, words...) }()
	var strike <-chan time.Time
	if doomed {
		strike = time.After(delay)
	}
	killed := false
	select {
	case err = <-answer:
	case <-strike:
		driver.kill()
		killed, err = true, <-answer
		o.counts[c.kind].driversKilled++
	}
	o.log.Println("end   member", words, "driver killed:", killed, "error:", err)

	result := refused
	switch {
	case limited.Err() != nil:
		return uncertain, fmt.Errorf("replica %s does not answer %s: %w", driver.name, words, context.Cause(limited))
	case errors.Is(err, rmwpaxos.ErrUncertain):
		result = uncertain
	case err == nil:
		result = succeeded
		if err := o.retire(c, c.leaving); err != nil {
			return result, err
		}
	}
	o.counts[c.kind].results[result]++
	if result != succeeded {
		// The others get time to find what the driver has left, before another command overwrites it.
		pause(ctx, between(o.random, 0, takeoverTime))
	}
	if killed {
		return result, o.cluster.revive(driver)
	}
	return result, nil
}

// settle judges a result, once the replicas have finished any change that it allows.
func (o *operator) settle(ctx context.Context, result outcome, after voters) (complete bool, _ error) {
	err := o.persist(ctx, func() (bool, error) {
		seen, err := o.cluster.configuration(ctx)
		if err == nil {
			complete, err = judge(result, o.voters, after, seen)
		}
		if errors.Is(err, errUnderWay) {
			return false, nil
		}
		return true, err
	})
	return complete, err
}

// verify runs after the last change.
func (o *operator) verify(ctx context.Context) error {
	seen, err := o.cluster.configuration(ctx)
	if err != nil {
		return err
	}
	if !seen.is(o.voters, o.voters) {
		return fmt.Errorf("the results of the member changes lead to %v, but the voters are %v, and will be %v", o.voters, seen.present, seen.next)
	}
	for _, count := range o.counts {
		if count.completed > 0 {
			return nil
		}
	}
	return errors.New("no member change completed, so the run shows nothing about them")
}

func (o *operator) report(w io.Writer) {
	const row = "%-24s %10v %10v %10v %14v %10v\n"
	fmt.Fprintf(w, "\n"+row, "member change", "succeeded", "refused", "uncertain", "driver killed", "completed")
	for _, kind := range changeKinds {
		c := o.counts[kind]
		fmt.Fprintf(w, row, kind, c.results[succeeded], c.results[refused], c.results[uncertain], c.driversKilled, c.completed)
	}
}
