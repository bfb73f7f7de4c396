package sim

import "slices"

// checkHistory checks each key. The properties come first, since they say more when they fail.
func (w *world) checkHistory() {
	for _, k := range w.workload.keys {
		applied := w.checkApplied(k)
		if k.role != general {
			w.checkRegister(k)
		}
		w.checkLinearizable(k, applied)
	}
	w.locks.check()
	w.operator.checkRefusals()
	w.healing.checkRemovals()
}

// checkApplied returns the runs whose writes certainly took effect: those that
// were acknowledged or seen, and those that they built on. It checks that each was allowed to.
func (w *world) checkApplied(k *key) map[*run]bool {
	applied := map[*run]bool{}
	for _, witness := range k.operations {
		if witness.outcome != succeeded {
			continue
		}
		r := witness.last()
		if !r.wrote {
			r = r.saw
		}
		for ; r != nil && !applied[r]; r = r.saw {
			applied[r] = true
			switch o := r.operation; {
			case o.outcome == notApplied:
				w.failf("%v was told %q, yet %v shows that it was applied", o, o.request.Err, witness)
			case r != o.last() && o.action != updateAtLeastOnce:
				w.failf("%v was not applied exactly once: its result is that of %v, yet %v shows that %v was applied", o, o.last(), witness, r)
			case r != o.last():
				w.count(repeatedUpdates)
			case o.outcome == uncertain:
				w.count(appliedInDoubt)
			}
		}
	}
	return applied
}

// checkRegister checks the paper's properties, on a key that is used as one of its
// registers. A value stands for the sequence of the updates that led to it.
//
// Nontriviality, that only submitted updates are learned, is checked as each value is seen.
func (w *world) checkRegister(k *key) {
	var learners []*operation
	for _, o := range k.operations {
		// The recovery ends by deleting the key, which the paper's registers never are.
		if o.action == remove {
			break
		}
		if o.outcome == succeeded {
			learners = append(learners, o)
		}
	}
	sequences := make([][]*run, len(learners))
	var longest []*run
	for i, o := range learners {
		if sequences[i] = sequenceOf(o.last().result()); len(sequences[i]) > len(longest) {
			longest = sequences[i]
		}
	}
	if k.role == writeOnceRegister && len(longest) > 1 {
		w.failf("write-once %s took the values %v", k.name, longest)
	}
	for i, o := range learners {
		if !slices.Equal(sequences[i], longest[:len(sequences[i])]) {
			w.failf("consistency: %v learned %v, which is no prefix of %v", o, sequences[i], longest)
		}
		// With consistency, this gives stability, and the visibility and order of completed updates.
		for j, earlier := range learners[:i] {
			if earlier.returned < o.called && len(sequenceOf(o.last().saw)) < len(sequences[j]) {
				w.failf("stability: %v had learned %v before %v began, which saw %v", earlier, sequences[j], o, o.last().saw)
			}
		}
	}
}

func sequenceOf(value *run) (sequence []*run) {
	for ; value != nil; value = value.saw {
		sequence = append(sequence, value)
	}
	slices.Reverse(sequence)
	return sequence
}

// checkOrder checks that the operations of one call took effect in the order given, key by key.
func (w *world) checkOrder(call []*operation) {
	for i, second := range call {
		for _, first := range call[:i] {
			if first.key != second.key || first.outcome != succeeded || second.outcome != succeeded {
				continue
			}
			a, b := first.last(), second.last()
			var reached uint64
			if a.wrote {
				reached = a.version
			} else if a.saw != nil {
				reached = a.saw.version
			}
			if b.saw != nil && b.saw.version < reached || b.wrote && b.version <= reached {
				w.failf("%v took effect before %v, which precedes it in their call", second, first)
			}
		}
	}
}
