/*
 * One register with exactly-once updates and deletion, as proposer/ and acceptor/
 * implement it. scripts/model-check searches it exhaustively, with spin.
 *
 * Who acts
 *   Three acceptors (acceptor.pml).
 *   The subject (subject.pml) is a proposer in full detail, with one request. It takes
 *   replies one at a time, and may time out at any moment.
 *   The rival (rival.pml) stands for all other proposers. It writes, deletes, fences and
 *   writes through, with or without phase 1, and never asks what became of a proposal.
 *
 * What is checked (history.pml)
 *   Chosen states form one chain whose versions rise, across deletion too, and no older
 *   state returns. The subject's update is applied at most once, and has been applied if it
 *   or an acceptor says so. An attempt that it calls lost is never chosen. A read or a no-op
 *   answers with a state that was current during the request. Progress is not checked.
 *
 * Bounds, which scripts/model-check sets for each search
 *   REQUEST            the subject's: READ, WRITE or DELETE
 *   START              who wrote the key's first value, to two acceptors so far, and may
 *                      follow it with a fast write: SUBJECT, RIVAL or NOBODY
 *   RIVAL_PROPOSALS    rounds in which the rival sends a vote
 *   SUBJECT_PROPOSALS  the same for the subject
 *   PREPARES           the subject's prepares
 *   STRAYS             late or failed prepares, floors raised by other keys, reclaimed promises
 *   FULL_AFTER         the subject's proposals after which stores lack room for its value, or 0 for never
 *   Losses, duplicates and restarts of acceptors are not bounded.
 *
 * Abstractions
 *   A vote, and the free of a tombstone that may be freed, stay deliverable for ever, to
 *   any acceptor, any number of times. That is loss, duplication and reordering.
 *   An acceptor's step and the subject's receipt of its reply are one step; a late reply
 *   is a slow subject. The rival's phase 1 is one step on a quorum of its choice.
 *   A vote that finds no room is a lost one, and the subject takes any quorum of promises.
 *   A prepare of the subject asks for a round above all that are promised when it first arrives.
 *   A value is only present or absent: states differ by the request that made them.
 *   The learned sequence is one bit: it has reached the live attempt. An acceptor may restart
 *   just before any reply, and its boot number is taken to show that without fail.
 *   Acceptors are interchangeable, so they are sorted after each step.
 *   Left out: epochs and member changes (see members.pml), damage and repair, batches, expiry,
 *   and resolving an attempt without a fence where stores are full.
 *
 * Defining one of DROP_PREV, IGNORE_BOOT, EARLY_WITNESS, NO_FENCE, WITHDRAW_EARLY, FREE_UNLEARNED,
 * FREE_EARLY, FREE_PROMISED and NO_FLOOR plants a bug, which the search must find.
 */

#define NOBODY  0
#define SUBJECT 1
#define RIVAL   2

/* A round is a number and a proposer in one byte. Rounds are ordered by number alone. */
#define ROUND(n, by) (4 * (n) + (by))
#define N(r)         ((r) / 4)
#define BY(r)        ((r) % 4)
#define NEXT(r)      ((r) + 4)

#define BIT(i)       (1 << (i))
#define HAS(set, i)  (((set) & BIT(i)) != 0)
#define MAX(x, y)    ((x) > (y) -> (x) : (y))
#define COUNT(is)    (is(0) + is(1) + is(2))
#define QUORUM(is)   (COUNT(is) >= 2)

mtype = { READ, WRITE, DELETE, SETTLE, IDLE, READING, PREPARING, VOTING, WAITING, SILENT, ENDED };

/*
 * Every proposal ever made, numbered from 1; 0 is "no vote". A request id is the
 * number of the first proposal that carried it.
 */
#if RIVAL_PROPOSALS + SUBJECT_PROPOSALS > 6
#error "sets of proposals are bytes, which hold the first value and six more"
#endif
typedef Proposal { byte round, cur, prev, version; bool present };
Proposal proposal[8];
byte proposals;

/* The choices of the step under way, and scratch space within a d_step. */
byte a, p;
mtype choice;
hidden byte i, scratch;

byte strays;

#define propose(inRound, id, baseId, withVersion, isPresent) \
	proposals++; \
	proposal[proposals].round = inRound; \
	proposal[proposals].cur = id; \
	proposal[proposals].prev = baseId; \
	proposal[proposals].version = withVersion; \
	proposal[proposals].present = isPresent

/* A new life takes its version from the proposer's clock, which is at least the round. */
inline proposeSuccessor(r, base, isPresent) {
	propose(r, proposals, proposal[base].cur, (base == 0 -> N(r) : proposal[base].version) + 1, isPresent)
}

#ifdef DROP_PREV
#define KEPT_PREV(base) 0
#else
#define KEPT_PREV(base) proposal[base].prev
#endif

/* Writing through a key that has no vote proposes a fresh tombstone: a fence. */
inline writeThrough(r, base) {
	if
	:: base == 0 -> proposeSuccessor(r, 0, false)
	:: else -> propose(r, proposal[base].cur, KEPT_PREV(base), proposal[base].version, proposal[base].present)
	fi
}

/* A proposer's clock is past every round that it voted in, and the one promised with it. */
inline passOwnRounds(n, by) {
	for (i : 1 .. proposals) {
		if
		:: BY(proposal[i].round) == by -> n = MAX(n, N(proposal[i].round) + 1)
		:: else
		fi
	}
	skip
}

/* These choose a, or a and p, in every way that meets a condition. */
#define ANY_ACCEPTOR(can) if :: can(0) -> a = 0 :: can(1) -> a = 1 :: can(2) -> a = 2 fi
#define PAIR(can, x, y)   :: can(x, y) -> a = x; p = y
#define PAIRS(can, y)     PAIR(can, 0, y) PAIR(can, 1, y) PAIR(can, 2, y)
#define ANY_DELIVERY(can) if PAIRS(can, 1) PAIRS(can, 2) PAIRS(can, 3) PAIRS(can, 4) PAIRS(can, 5) PAIRS(can, 6) PAIRS(can, 7) fi
#define ANY_PROPOSAL(can) if :: can(1) -> p = 1 :: can(2) -> p = 2 :: can(3) -> p = 3 :: can(4) -> p = 4 :: can(5) -> p = 5 :: can(6) -> p = 6 fi

#include "history.pml"
#include "acceptor.pml"
#include "subject.pml"
#include "rival.pml"

/* Counts that can lead to nothing more are dropped, so that more states are equal. */
#define MAY_VOTE(x)   (HAS(votedIn[x], i) || ADMITS(x, proposal[i].round))
#define VOTES_NEEDED  (HAS(chosen, i) && (proposal[i].present || HAS(freeable, i)) -> 4 : 2)

inline dropIdleCounts() {
	for (i : 1 .. proposals) {
		if
		:: VOTES(i) != 0 && COUNT(MAY_VOTE) < VOTES_NEEDED ->
			votedIn[0] = votedIn[0] & ~BIT(i);
			votedIn[1] = votedIn[1] & ~BIT(i);
			votedIn[2] = votedIn[2] & ~BIT(i)
		:: else
		fi
	}
	skip
}

#define SWAP(field, x, y) scratch = field[x]; field[x] = field[y]; field[y] = scratch
#define STORED(x) (((ack[x] * 8 + voted[x]) * 256 + votedIn[x]) * 2 + learned[x])
#define TALLIED(x) (((sighted[x] * 256 + promised[x]) * 64 + vouched[x]) * 2 + agreed[x])

inline order(x, y) {
	if
	:: STORED(x) > STORED(y) || STORED(x) == STORED(y) && TALLIED(x) > TALLIED(y) ->
		SWAP(ack, x, y); SWAP(voted, x, y); SWAP(votedIn, x, y); SWAP(learned, x, y);
		SWAP(sighted, x, y); SWAP(promised, x, y); SWAP(vouched, x, y); SWAP(agreed, x, y)
	:: else
	fi
}

#define CAN_STRAY(x) (strays < STRAYS)

inline writeFirstValue(by) {
	proposeSuccessor(ROUND(1, by), 0, true);
	vote(0, 1);
	vote(1, 1)
}

active proctype cluster() {
	atomic {
		if
		:: START == NOBODY
		:: START == RIVAL -> d_step { writeFirstValue(RIVAL) }
		:: START == SUBJECT -> d_step { writeFirstValue(SUBJECT); held = 1; promise = NEXT(proposal[1].round) }
		fi;
		/* Nothing depends on when a write begins. */
		if
		:: REQUEST == WRITE -> subjectStep()
		:: else
		fi
	}
	/* What can follow the end of a request can also happen while its last reply is on the way. */
	do
	:: atomic {
		phase != ENDED;
		if
		:: ANY_DELIVERY(CAN_VOTE); d_step { vote(a, p) }
		:: ANY_DELIVERY(CAN_REFUSE); d_step { refuse(a, p) }
		:: ANY_ACCEPTOR(CAN_FREE); d_step { free(a) }
		:: ANY_ACCEPTOR(CAN_STRAY); strays++; stray(a)
		:: subjectStep()
		:: rivalStep()
		:: else
		fi;
		d_step { dropIdleCounts(); order(0, 1); order(1, 2); order(0, 1); a = 0; p = 0; choice = 0 }
	}
	od
}
