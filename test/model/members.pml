/*
 * One change of voters with one key, as internal/protocol/upkeep implements it.
 * scripts/model-check searches it exhaustively, with spin.
 *
 * Who acts
 *   Up to four members (epochs.pml), each in epoch BEFORE, JOINT or AFTER.
 *   The driver (driver.pml) lists the key, votes on it again and closes the change. It may die
 *   at any moment, any number of times, and a voter then starts over.
 *   The writer stands for all proposers, in any epoch. It writes and writes through, with or
 *   without phase 1. To the driver, a second driver that still lives is such a writer.
 *
 * What is checked
 *   Chosen states form one chain, and every quorum that can answer shows the newest.
 *   Once success may be reported, any majority of the new voters serves the newest by itself.
 *   A driver that stays alive gets that far, unless the bounds allow it no further proposal.
 *
 * Bounds, which scripts/model-check sets for each search
 *   OLD, NEW  the two sets of voters, with a bit for each member
 *   WRITES    rounds in which the writer sends a vote
 *   MOVES     the same for all drivers together
 *
 * Abstractions
 *   Votes and configurations stay deliverable for ever, to any member, any number of times.
 *   Phase 1 is one step, on a quorum with no member to spare. A listing takes its pages one at a time.
 *   The configuration's register is taken to be right, as register.pml shows. It chooses in one
 *   step that needs a quorum, and learning what it chose is another.
 *   A driver runs on no member in particular, so the survivors cannot count on what it knows.
 *   A state is the set of writes that led to it.
 *   Left out: deletion, exactly-once, refused changes, a second change, and damage.
 *
 * Defining one of NO_SECOND_VOTE, JOINT_IS_OLD, JOINT_IS_NEW, ANSWER_OLD_EPOCH, LIST_OLD_EPOCH, DROP_FLOOR,
 * TAKEOVER_SKIPS, NO_TAKEOVER and EARLY_SUCCESS plants a bug, which the search must find.
 */

#define BIT(i)             (1 << (i))
#define HAS(set, i)        (((set) & BIT(i)) != 0)
#define INCLUDES(set, sub) (((set) & (sub)) == (sub))
#define MAX(x, y)          ((x) > (y) -> (x) : (y))

/* The choices of the step under way, and scratch space within a d_step. */
byte a, p, e, quorum;
hidden byte i, set, epoch, highest, promised, consistent;

/* A check has a name, which spin shows when it fails. */
hidden byte oneChain, nothingLost, survivorsServe, completed;
#define require(name, condition) name = (condition); assert(name)

#include "epochs.pml"
#include "driver.pml"

#if WRITES + MOVES > 6
#error "ANY_PROPOSAL chooses among six"
#endif

byte writes;

#define CAN_WRITE(m, x) (writes < WRITES && CAN_ASK(m, x))

/* A proposer drops its promises when the epoch changes, so a fast write is in the epoch of its base. */
#define CAN_FAST_WRITE(q) (writes < WRITES && proposal[q].mayFollow && IS_CHOSEN(q))

inline write() {
	prepare(quorum, e);
	proposal[proposals].state = proposal[highest].state | (consistent -> BIT(writes) : 0);
	proposal[proposals].mayFollow = true;
	writes++
}

inline fastWrite() {
	propose(NEXT(proposal[p].round), proposal[p].inEpoch);
	proposal[proposals].state = proposal[p].state | BIT(writes);
	proposal[proposals].mayFollow = true;
	proposal[p].mayFollow = false;
	writes++
}

#define NOTHING_LOST INCLUDES(proposal[highest].state, newest)

/* Any quorum that can answer may be read now. */
inline checkReads() {
	for (epoch : BEFORE .. AFTER) {
		for (set : 1 .. EVERYONE) {
			if
			:: CAN_ASK(set, epoch) ->
				survey(set);
				require(nothingLost, NOTHING_LOST);
				newest = (consistent -> proposal[highest].state : newest)
			:: else
			fi
		}
	}
	skip
}

/* If only a majority of the new voters is left, they tell each other the highest epoch that they know. */
inline checkSurvivors() {
	for (set : 1 .. EVERYONE) {
		if
		:: MAY_REPORT && INCLUDES(NEW, set) && IS_MAJORITY(set, NEW) ->
			survey(set);
			require(survivorsServe, IS_QUORUM(set, EPOCH_OF(set)));
			require(nothingLost, NOTHING_LOST)
		:: else
		fi
	}
	skip
}

#define MAY_ANSWER(x)  (ANSWERING(x) | VOTERS(x) & ~reached[x])
#define MAY_VOTE(n, q) ((HAS(MAY_ANSWER(proposal[q].inEpoch), n) && ADMITS(n, proposal[q].round)) << n)
#define IS_HELD(q)     (voted[0] == q || voted[1] == q || voted[2] == q || voted[3] == q || move == q)

/* What can lead to nothing more is dropped, so that more states are equal. */
inline dropIdleFacts() {
	for (i : 0 .. 3) {
		if
		:: !HAS(MAY_ANSWER(JOINT) | NEW, i) -> ack[i] = 0; voted[i] = 0
		:: else
		fi
	}
	for (i : 1 .. proposals) {
		set = MAY_VOTE(0, i) | MAY_VOTE(1, i) | MAY_VOTE(2, i) | MAY_VOTE(3, i);
		proposal[i].mayFollow = proposal[i].mayFollow && writes < WRITES;
		if
		:: set == 0 && !IS_HELD(i) && !proposal[i].mayFollow ->
			proposal[i].round = 0; proposal[i].inEpoch = 0; proposal[i].state = 0; proposal[i].votes = 0
		:: else ->
			set = set | proposal[i].votes;
			proposal[i].votes = (IS_CHOSEN(i) -> EVERYONE : (IS_QUORUM(set, proposal[i].inEpoch) -> proposal[i].votes : 0))
		fi
	}
	skip
}

#define ALIKE(x, y)  (HAS(OLD, x) == HAS(OLD, y) && HAS(NEW, x) == HAS(NEW, y))
#define STORED(n)    (((ack[n] * 8 + voted[n]) * 4 + EPOCH_OF(BIT(n))) * 2 + HAS(pages, n))
#define SWAP(field, x, y)    set = field[x]; field[x] = field[y]; field[y] = set
#define SWAP_BITS(m, x, y)   m = (HAS(m, x) == HAS(m, y) -> m : m ^ BIT(x) ^ BIT(y))

/* Members that are in the same sets are interchangeable, so they are sorted. */
inline order(x, y) {
	if
	:: ALIKE(x, y) && STORED(x) > STORED(y) ->
		SWAP(ack, x, y); SWAP(voted, x, y);
		SWAP_BITS(reached[JOINT], x, y); SWAP_BITS(reached[AFTER], x, y); SWAP_BITS(pages, x, y);
		for (i : 1 .. proposals) {
			SWAP_BITS(proposal[i].votes, x, y)
		}
		skip
	:: else
	fi
}

active proctype cluster() {
	d_step { found() }
	do
	:: atomic {
		d_step { checkReads(); checkSurvivors() }
		if
		:: ANY_DELIVERY(CAN_VOTE); d_step { vote(a, p) }
		:: ANY_MEMBER(MISSES_JOINT); adopt(a, JOINT)
		:: ANY_MEMBER(MISSES_AFTER); adopt(a, AFTER)
		:: ANY_QUORUM(CAN_WRITE, BEFORE); d_step { write() }
		:: ANY_QUORUM(CAN_WRITE, JOINT); d_step { write() }
		:: ANY_QUORUM(CAN_WRITE, AFTER); d_step { write() }
		:: ANY_PROPOSAL(CAN_FAST_WRITE); d_step { fastWrite() }
		:: drive()
		:: else -> require(completed, MAY_REPORT || OUT_OF_MOVES); break
		fi;
		d_step { dropIdleFacts(); order(0, 1); order(1, 2); order(0, 1); a = 0; p = 0; e = 0; quorum = 0 }
	}
	:: d_step { die() }
	od
}
