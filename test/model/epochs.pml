/* Members, their epochs and their votes on the key. A set of members has a bit for each. */

#define BEFORE 1
#define JOINT  2
#define AFTER  3

#define EVERYONE     (OLD | NEW)
#define IS_MEMBER(x) HAS(EVERYONE, x)
#define SIZE(m)      (HAS(m, 0) + HAS(m, 1) + HAS(m, 2) + HAS(m, 3))
#define IS_MAJORITY(m, voters) (2 * SIZE((m) & (voters)) > SIZE(voters))

#if defined(JOINT_IS_OLD)
#define IS_JOINT_QUORUM(m) IS_MAJORITY(m, OLD)
#elif defined(JOINT_IS_NEW)
#define IS_JOINT_QUORUM(m) IS_MAJORITY(m, NEW)
#else
#define IS_JOINT_QUORUM(m) (IS_MAJORITY(m, OLD) && IS_MAJORITY(m, NEW))
#endif
#define IS_QUORUM(m, x) ((x) == BEFORE && IS_MAJORITY(m, OLD) || (x) == JOINT && IS_JOINT_QUORUM(m) || (x) == AFTER && IS_MAJORITY(m, NEW))
#define VOTERS(x)       ((x) == BEFORE -> OLD : ((x) == JOINT -> EVERYONE : NEW))

/* toldEpoch is the newest that anybody has learned of. Every round in epoch AFTER is above finalFloor. */
byte chosenEpoch = BEFORE, toldEpoch = BEFORE, finalFloor;
/* reached[x] is the members whose files have epoch x or a later one. */
byte reached[AFTER + 2];

#define EPOCH_OF(m) (BEFORE + (((m) & reached[JOINT]) != 0) + (((m) & reached[AFTER]) != 0))
#define MISSES(n, x)    (IS_MEMBER(n) && toldEpoch >= x && !HAS(reached[x], n))
#define MISSES_JOINT(n) MISSES(n, JOINT)
#define MISSES_AFTER(n) MISSES(n, AFTER)

inline adopt(n, x) {
	reached[x] = reached[x] | BIT(n);
	reached[JOINT] = reached[JOINT] | BIT(n)
}

#ifdef ANSWER_OLD_EPOCH
#define ANSWERING(x) (VOTERS(x) & reached[x])
#else
#define ANSWERING(x) (VOTERS(x) & reached[x] & ~reached[(x) + 1])
#endif
#define NEEDS(m, n, x)  (!HAS(m, n) || !IS_QUORUM((m) & ~BIT(n), x))
#define IS_LEAST(m, x)  (IS_QUORUM(m, x) && NEEDS(m, 0, x) && NEEDS(m, 1, x) && NEEDS(m, 2, x) && NEEDS(m, 3, x))
#define CAN_ASK(m, x)   (HAS(leastQuorums[x], m) && INCLUDES(ANSWERING(x), m))
#define HAS_QUORUM(x)   IS_QUORUM(ANSWERING(x), x)

/* By epoch, a bit for each set that is a quorum with no member to spare. It never changes. */
hidden int leastQuorums[AFTER + 1];

inline found() {
	reached[BEFORE] = EVERYONE;
	for (epoch : BEFORE .. AFTER) {
		for (set : 1 .. EVERYONE) {
			leastQuorums[epoch] = leastQuorums[epoch] | (IS_LEAST(set, epoch) << set)
		}
	}
	skip
}

/* A round is a number and a proposer in one byte. Each phase 1 has a proposer of its own. */
#define ROUND(n, by) (8 * (n) + (by))
#define N(r)         ((r) / 8)
#define NEXT(r)      ((r) + 8)

/* Every proposal ever made, numbered from 1; 0 is "no vote". */
typedef Proposal { byte round, inEpoch, state, votes; bool mayFollow };
Proposal proposal[7];
byte proposals;

byte ack[4], voted[4];
/* newest is the last state that was chosen, or that a read could have returned. */
byte newest;

#define IS_CHOSEN(q) IS_QUORUM(proposal[q].votes, proposal[q].inEpoch)
#define ADMITS(n, r) ((r) == ack[n] || N(r) > N(ack[n]))
#define CAN_VOTE(n, q) (q <= proposals && HAS(ANSWERING(proposal[q].inEpoch), n) && ADMITS(n, proposal[q].round))

inline vote(n, q) {
	voted[n] = q;
	ack[n] = NEXT(proposal[q].round);
	proposal[q].votes = proposal[q].votes | BIT(n);
	if
	:: IS_CHOSEN(q) ->
		require(oneChain, INCLUDES(proposal[q].state, newest) || INCLUDES(newest, proposal[q].state));
		newest = newest | proposal[q].state
	:: else
	fi
}

/* survey finds the highest vote and promise of some members, and whether they all have that vote. */
inline survey(m) {
	highest = 0;
	promised = 0;
	consistent = true;
	for (i : 0 .. 3) {
		highest = (HAS(m, i) && N(proposal[voted[i]].round) > N(proposal[highest].round) -> voted[i] : highest);
		promised = (HAS(m, i) -> MAX(promised, N(ack[i])) : promised)
	}
	for (i : 0 .. 3) {
		consistent = consistent && (!HAS(m, i) || voted[i] == highest)
	}
	skip
}

inline propose(withRound, atEpoch) {
	proposals++;
	proposal[proposals].round = withRound;
	proposal[proposals].inEpoch = atEpoch
}

/* prepare is phase 1. It leaves a proposal whose state the caller fills in. */
inline prepare(m, x) {
	survey(m);
	promised = (x == AFTER -> MAX(promised, finalFloor) : promised);
	propose(ROUND(promised + 1, proposals), x);
	for (i : 0 .. 3) {
		ack[i] = (HAS(m, i) -> proposal[proposals].round : ack[i])
	}
	skip
}

/* These choose a, p, both, or quorum and e, in every way that meets a condition. */
#define ANY_MEMBER(can)    if :: can(0) -> a = 0 :: can(1) -> a = 1 :: can(2) -> a = 2 :: can(3) -> a = 3 fi
#define ANY_PROPOSAL(can)  if :: can(1) -> p = 1 :: can(2) -> p = 2 :: can(3) -> p = 3 :: can(4) -> p = 4 :: can(5) -> p = 5 fi
#define PAIR(can, n, q)    :: can(n, q) -> a = n; p = q
#define PAIRS(can, q)      PAIR(can, 0, q) PAIR(can, 1, q) PAIR(can, 2, q) PAIR(can, 3, q)
#define ANY_DELIVERY(can)  if PAIRS(can, 1) PAIRS(can, 2) PAIRS(can, 3) PAIRS(can, 4) PAIRS(can, 5) PAIRS(can, 6) fi
#define SET(can, m, x)     :: can((m), x) -> quorum = m; e = x
#define SETS(can, m, x)    SET(can, m, x) SET(can, m + 1, x) SET(can, m + 2, x) SET(can, m + 3, x) SET(can, m + 4, x)
#define ANY_QUORUM(can, x) if SETS(can, 1, x) SETS(can, 6, x) SETS(can, 11, x) fi
