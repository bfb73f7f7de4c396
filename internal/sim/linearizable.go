package sim

import (
	"fmt"
	"strings"

	"github.com/anishathalye/porcupine"
)

// cell is the state of the sequential model: one key.
type cell struct {
	value *run
	// version is the highest that the key has had. Each write must exceed it, which makes versions fencing tokens.
	version uint64
	// closed says that the history is over.
	closed bool
}

// effect is a run as the model sees it. The one without a run closes the history.
type effect struct {
	run *run
	// optional effects may never happen. They can always be placed after the close.
	optional bool
}

// step lets a run happen only on the value that it saw. That keeps the search
// short even with many uncertain outcomes.
func (c cell) step(e effect) (cell, bool) {
	r := e.run
	switch {
	case r == nil:
		return cell{closed: true}, true
	case c.closed:
		return c, e.optional
	}
	// Any host may have found the deadline passed. From then on the value is gone for all.
	if v := c.value; r.saw == nil && v != nil && v.value.Deadline != 0 && v.value.Deadline < r.latestWall {
		c.value = nil
	}
	if c.value != r.saw || r.wrote && r.version <= c.version {
		return c, false
	}
	if r.wrote {
		c.value, c.version = r.result(), r.version
	}
	return c, true
}

var model = porcupine.Model{
	Init: func() any { return cell{} },
	Step: func(state, input, _ any) (bool, any) {
		next, possible := state.(cell).step(input.(effect))
		if !possible {
			return false, nil
		}
		return true, next
	},
}

func (w *world) checkLinearizable(k *key, applied map[*run]bool) {
	end := w.workload.tick()
	history := []porcupine.Operation{{Input: effect{}, Call: end, Return: end}}
	for _, o := range k.operations {
		for _, r := range o.runs {
			counts := r == o.last() || o.action == updateAtLeastOnce
			entry := porcupine.Operation{Input: effect{run: r}, Call: o.called, Return: end + 1}
			switch {
			case o.outcome == succeeded && (r == o.last() || applied[r]):
				entry.Return = o.returned
			case applied[r]:
			// A life of the key that nobody saw explains nothing, so it is left out.
			case counts && r.wrote && r.saw != nil && o.outcome != notApplied:
				entry.Input = effect{run: r, optional: true}
			default:
				continue
			}
			history = append(history, entry)
		}
	}
	if !porcupine.CheckOperations(model, history) {
		w.failf("the history of %s is not linearizable:\n%s", k.name, describeHistory(history[1:]))
	}
}

func describeHistory(history []porcupine.Operation) string {
	var text strings.Builder
	for _, entry := range history {
		e := entry.Input.(effect)
		fmt.Fprintf(&text, "  %4d..%-4d %v: %v -> %v", entry.Call, entry.Return, e.run.operation, e.run.saw, e.run.result())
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
