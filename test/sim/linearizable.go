package sim

import (
	"fmt"
	"strings"

	"github.com/anishathalye/porcupine"
)

// maxSteps bounds the search for one key's linearization, without a clock.
const maxSteps = 2_000_000

// cell is the state of the sequential model: one key.
type cell struct {
	value *run
	// version is the highest that the key has had. Each write must exceed it, which makes versions fencing tokens.
	version uint64
	// writes counts the certain writes so far, and readers the reads that have yet to see the value.
	writes, readers int
	// closed says that the history is over.
	closed bool
}

// effect is a run as the model sees it. The one without a run closes the history.
type effect struct {
	run            *run
	call, returned int64
	// optional effects may never happen. They can always be placed after the close.
	optional bool
	// rank is the number of certain writes with lower versions.
	rank int
	// readers is the number of reads that saw its write.
	readers int
}

func (e *effect) isCertainWrite() bool { return e.run.wrote && !e.optional }

// step lets a run happen only on the value that it saw. No value comes twice, so it
// refuses at once to skip a write or a read, which keeps the search short.
func (c cell) step(e *effect) (cell, bool) {
	r := e.run
	switch {
	case r == nil:
		return cell{closed: true}, true
	case c.closed:
		return c, e.optional
	case c.readers > 0 && (r.wrote || r.saw == nil):
		return c, false
	}
	// Any host may have found the deadline passed. From then on the value is gone for all.
	if v := c.value; r.saw == nil && v != nil && r.operation.l.w.mayHaveExpired(v, r.at) {
		c.value = nil
	}
	if c.value != r.saw || r.wrote && (r.version <= c.version || e.rank != c.writes) {
		return c, false
	}
	if r.wrote {
		c.value, c.version, c.readers = r.result(), r.version, e.readers
	} else if r.saw != nil {
		c.readers--
	}
	if e.isCertainWrite() {
		c.writes++
	}
	return c, true
}

func (w *world) checkLinearizable(k *key, applied map[*run]bool) {
	end := w.workload.tick()
	effects := effectsOf(k, applied, end)
	history := []porcupine.Operation{{Input: &effect{}, Call: end, Return: end}}
	for _, e := range effects {
		history = append(history, porcupine.Operation{Input: e, Call: e.call, Return: e.returned})
	}
	steps := 0
	model := porcupine.Model{
		Init: func() any { return cell{} },
		Step: func(state, input, _ any) (bool, any) {
			next, possible := state.(cell).step(input.(*effect))
			if steps++; !possible || steps > maxSteps {
				return false, nil
			}
			return true, next
		},
	}
	switch {
	case porcupine.CheckOperations(model, history):
	case steps > maxSteps:
		w.failf("no linearization of %s was found in %d steps:\n%s", k.name, maxSteps, describeHistory(effects))
	default:
		w.failf("the history of %s is not linearizable:\n%s", k.name, describeHistory(effects))
	}
}

// effectsOf lists the runs that took effect or may have. Those that are still open return after end.
func effectsOf(k *key, applied map[*run]bool, end int64) (effects []*effect) {
	for _, o := range k.operations {
		for _, r := range o.runs {
			e := effect{run: r, call: o.called, returned: end + 1}
			switch counts := r == o.last() || o.action == updateAtLeastOnce; {
			case o.outcome == succeeded && (r == o.last() || applied[r]):
				e.returned = o.returned
			case applied[r]:
			// A life of the key that nobody saw explains nothing, so it is left out.
			case counts && r.wrote && r.saw != nil && o.outcome != notApplied:
				e.optional = true
			default:
				continue
			}
			effects = append(effects, &e)
		}
	}
	effects = withoutImpliedReads(effects)
	for _, e := range effects {
		for _, other := range effects {
			if other.isCertainWrite() && other.run.version < e.run.version {
				e.rank++
			}
			if !other.run.wrote && other.run.saw == e.run {
				e.readers++
			}
		}
	}
	return effects
}

// withoutImpliedReads drops each read that spans another with the same result, since
// it can always go right after that one. The search would try every subset of them.
func withoutImpliedReads(effects []*effect) (kept []*effect) {
	for i, e := range effects {
		implied := false
		for j, inner := range effects {
			same := inner.call == e.call && inner.returned == e.returned
			implied = implied || !e.run.wrote && !inner.run.wrote && inner.run.saw == e.run.saw &&
				inner.call >= e.call && inner.returned <= e.returned && (!same || j < i)
		}
		if !implied {
			kept = append(kept, e)
		}
	}
	return kept
}

func describeHistory(effects []*effect) string {
	var text strings.Builder
	for _, e := range effects {
		fmt.Fprintf(&text, "  %4d..%-4d %v: %v -> %v", e.call, e.returned, e.run.operation, e.run.saw, e.run.result())
		if e.run.wrote {
			fmt.Fprintf(&text, ", version %d", e.run.version)
		}
		if e.optional {
			text.WriteString(", perhaps")
		}
		text.WriteByte('\n')
	}
	return text.String()
}
