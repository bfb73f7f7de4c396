/* All other proposers. A new request id stands for a new request, so none is ever retried. */

byte rivalProposals;
hidden byte rivalRound;

inline chooseRivalAction(baseIsChosen) {
	if
	:: !baseIsChosen -> choice = SETTLE
	:: baseIsChosen -> choice = WRITE
	:: baseIsChosen -> choice = DELETE /* on an absent key, a fence */
	fi
}

/* The quorum is all but acceptor x. */
#define ONE(x)   ((x + 1) % 3)
#define OTHER(x) ((x + 2) % 3)
#define HIGHER(q, r) (N(proposal[q].round) > N(proposal[r].round) -> q : r)

#define CAN_PREPARE(x) (rivalProposals < RIVAL_PROPOSALS)

#define UNLIKE(q, r) (proposal[q].round != (r))
#define UNUSED(r)    (UNLIKE(2, r) && UNLIKE(3, r) && UNLIKE(4, r) && UNLIKE(5, r) && UNLIKE(6, r) && UNLIKE(7, r))
#define CAN_FAST_WRITE(q) (rivalProposals < RIVAL_PROPOSALS && HAS(chosen, q) && BY(proposal[q].round) == RIVAL && UNUSED(NEXT(proposal[q].round)))

inline rivalProposes() {
	rivalProposals++;
	if
	:: choice == SETTLE -> writeThrough(rivalRound, p)
	:: else -> proposeSuccessor(rivalRound, p, choice == WRITE)
	fi
}

inline rivalStep() {
	if
	:: ANY_ACCEPTOR(CAN_PREPARE);
		p = HIGHER(voted[ONE(a)], voted[OTHER(a)]);
		chooseRivalAction(voted[ONE(a)] == voted[OTHER(a)]);
		d_step {
			scratch = MAX(N(ack[ONE(a)]), N(ack[OTHER(a)]));
			passOwnRounds(scratch, RIVAL);
			rivalRound = ROUND(scratch + 1, RIVAL);
			ack[ONE(a)] = rivalRound;
			ack[OTHER(a)] = rivalRound;
			rivalProposes()
		}
	:: ANY_PROPOSAL(CAN_FAST_WRITE);
		chooseRivalAction(true);
		d_step { rivalRound = NEXT(proposal[p].round); rivalProposes() }
	fi
}
