//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const (
	autoReplace = 2 * time.Second
	// crowded slots in use are enough for a voter to be excused, and leave room for the workload's keys.
	crowded = registers*3/4 + 16
	// doomedKeys are deleted while a voter that holds them is away.
	doomedKeys = 10
)

// harm is done to one voter, and returns once the cluster has healed.
type harm struct {
	name string
	do   func(s *saboteur, ctx context.Context, victim *replica) error
}

var harms = []harm{
	{"stays away, and flaps", (*saboteur).keepAway},
	{"loses its file", (*saboteur).wipe},
	{"dies beside a spare", (*saboteur).destroy},
}

// saboteur harms one voter at a time, and gives no member command.
type saboteur struct {
	cluster *cluster
	log     *log.Logger
	random  *rand.Rand
	user    *user
	// storm is when the other faults may hold the healing up for any time.
	storm  context.Context
	keys   int
	healed map[string]int
}

func newSaboteur(c *cluster, log *log.Logger, seed uint64) *saboteur {
	return &saboteur{cluster: c, log: log, random: rand.New(rand.NewPCG(seed, 1)), user: &user{client: &redisClient{cluster: c}}, healed: map[string]int{}}
}

// warmUp has the first replica move a crowded store once. The lanes and buffers that this takes are
// kept for the next time, and would otherwise look like a leak in the middle of the run.
func (s *saboteur) warmUp(ctx context.Context) error {
	c := s.cluster
	keys := make([]string, crowded)
	for i := range keys {
		keys[i] = s.newKey()
	}
	if err := s.onEach(ctx, swap, keys...); err != nil {
		return err
	}
	conn, err := c.endpoint(c.replicas[0]).Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	name := c.replicas[1].name
	return errors.Join(conn.ChangeMembers(ctx, "remove", name), conn.ChangeMembers(ctx, "add", name), s.onEach(ctx, remove, keys...), c.waitHealthy(ctx))
}

// run does the harms in turn until storm ends, and at least one.
func (s *saboteur) run(ctx, storm context.Context) error {
	s.storm = storm
	s.cluster.unattended.Store(true)
	for turn := 0; turn == 0 || storm.Err() == nil; turn++ {
		h, mortals := harms[turn%len(harms)], s.cluster.serving()[1:]
		victim := mortals[s.random.IntN(len(mortals))]
		s.log.Println("begin", victim.name, h.name)
		if err := h.do(s, ctx, victim); err != nil {
			return fmt.Errorf("%s %s: %w", victim.name, h.name, err)
		}
		s.log.Println("healed", victim.name, h.name)
		s.healed[h.name]++
	}
	return nil
}

// await returns once the first replica's status shows something.
func (s *saboteur) await(ctx context.Context, what string, shows func(admin.Status) bool) error {
	for {
		stormy := s.storm.Err() == nil
		err := insist(ctx, func() error {
			status, err := s.cluster.endpoint(s.cluster.replicas[0]).Status(ctx)
			if err == nil && !shows(status) {
				err = fmt.Errorf("waiting for %s: %s %q", what, status.Summary, status.Advice)
			}
			return err
		})
		if err == nil || !stormy || ctx.Err() != nil {
			return err
		}
	}
}

// awaitSeats returns once exactly the replicas in service are the voters, without the former member, in stores that are not crowded.
func (s *saboteur) awaitSeats(ctx context.Context, former string) error {
	return s.await(ctx, "every replica to have a seat", func(status admin.Status) bool {
		seats, serving := configurationOf(status).present, s.cluster.serving()
		return status.Quorum && status.Change == nil && len(seats) == len(serving) &&
			!slices.ContainsFunc(serving, func(r *replica) bool { return seats[r.name] == "" || seats[r.name] == former }) &&
			!slices.ContainsFunc(status.Members, func(m admin.Member) bool { return m.Excused || m.Voter && m.SlotsUsed > registers/2 })
	})
}

func (s *saboteur) keepAway(ctx context.Context, victim *replica) error {
	var doomed []string
	for range doomedKeys {
		doomed = append(doomed, s.newKey())
	}
	if err := s.onEach(ctx, swap, doomed...); err != nil {
		return err
	}
	s.cluster.withdraw(victim)
	if err := s.onEach(ctx, remove, doomed...); err != nil {
		return err
	}
	var failure error
	err := s.await(ctx, "it to be excused", func(status admin.Status) bool {
		if slices.ContainsFunc(status.Members, func(m admin.Member) bool { return m.Name == victim.name && m.Excused }) {
			return status.Change == nil
		}
		for range crowded - min(status.Self().SlotsUsed, crowded) {
			key := s.newKey()
			if failure = errors.Join(s.onEach(ctx, swap, key), s.onEach(ctx, remove, key)); failure != nil {
				return true
			}
		}
		return false
	})
	if err = errors.Join(err, failure); err != nil {
		return err
	}
	for flaps := s.random.IntN(3); ; flaps-- {
		if err := s.cluster.reinstate(victim); err != nil {
			return err
		}
		if flaps == 0 {
			break
		}
		pause(ctx, between(s.random, 0, 3*time.Second))
		s.cluster.withdraw(victim)
	}
	if err := s.awaitSeats(ctx, ""); err != nil {
		return err
	}
	for _, key := range doomed {
		if op, err := s.user.insist(ctx, request{verb: read, key: key}); err != nil || op.reply != "" {
			return errors.Join(err, fmt.Errorf("the deleted key %s reads as %q", key, op.reply))
		}
	}
	return nil
}

func (s *saboteur) newKey() string {
	s.keys++
	return fmt.Sprint("brief-", s.keys)
}

// onEach writes or deletes keys.
func (s *saboteur) onEach(ctx context.Context, v verb, keys ...string) error {
	for _, key := range keys {
		if _, err := s.user.insist(ctx, request{verb: v, key: key, value: "1"}); err != nil {
			return err
		}
	}
	return nil
}

func (s *saboteur) wipe(ctx context.Context, victim *replica) error {
	before, err := s.cluster.configuration(ctx)
	if err == nil {
		err = s.cluster.startEmpty(victim)
	}
	if err != nil {
		return err
	}
	return s.awaitSeats(ctx, before.present[victim.name])
}

func (s *saboteur) destroy(ctx context.Context, victim *replica) error {
	c := s.cluster
	spare := c.replicas[slices.IndexFunc(c.replicas, func(r *replica) bool { return !r.inService.Load() })]
	if err := errors.Join(c.retire(victim), c.startEmpty(spare)); err != nil {
		return err
	}
	return s.awaitSeats(ctx, "")
}

func (s *saboteur) report(w io.Writer) {
	fmt.Fprintf(w, "\n%-24s %10s\n", "unattended, a voter", "healed")
	for _, h := range harms {
		fmt.Fprintf(w, "%-24s %10d\n", h.name, s.healed[h.name])
	}
}
