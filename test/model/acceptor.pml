/* The rules of acceptor/acceptor.go. Without a slot, ack is the floor, promised to nobody. */

byte ack[3];
byte voted[3];    /* the proposal that it holds */
byte attempt;     /* the request id of the subject's live attempt, or 0 */
bool learned[3];  /* it knows that this attempt was chosen */

#define ADMITS(x, r) ((r) == ack[x] || N(r) > N(ack[x]))
#define IS_NEWS(x, id) (attempt != 0 && (id) == attempt && !learned[x])

inline learn(x, id) {
	require(id == 0 || HAS(applied, id));
	learned[x] = learned[x] || IS_NEWS(x, id)
}

/* Deliveries that would change nothing are left out. */
#define CAN_VOTE(x, q) (q <= proposals && (ADMITS(x, proposal[q].round) || IS_NEWS(x, proposal[q].prev)))

inline vote(x, q) {
	learn(x, proposal[q].prev);
	if
	:: ADMITS(x, proposal[q].round) ->
		voted[x] = q;
		ack[x] = NEXT(proposal[q].round);
		recordVote(x, q)
	:: else
	fi
}

/*
 * A chosen fence is also freed if the last acceptor refused it without holding a vote,
 * as a full store does. That one may have voted in a higher round since. Every tombstone
 * that the subject does not wait for counts as a fence.
 */
#define CAN_REFUSE(x, q) (HAS(chosen & ~freeable, q) && !proposal[q].present && !HAS(attempts, proposal[q].cur) && \
	!HAS(votedIn[x], q) && VOTES(q) == 2 && (voted[x] == 0 || N(proposal[voted[x]].round) > N(proposal[q].round)))

inline refuse(x, q) {
	ack[x] = (N(ack[x]) < N(proposal[q].round) -> ROUND(N(proposal[q].round) - 1, NOBODY) : ack[x]);
	freeable = freeable | BIT(q)
}

/* A tombstone that was shown with a promise stays, since that proposer may still write it through. */
#ifdef FREE_PROMISED
#define CAN_FREE(x) HAS(freeable, voted[x])
#else
#define CAN_FREE(x) (HAS(freeable, voted[x]) && ack[x] == NEXT(proposal[voted[x]].round))
#endif

inline free(x) {
#ifdef NO_FLOOR
	ack[x] = 0;
#else
	ack[x] = ROUND(MAX(N(ack[x]), proposal[voted[x]].version), NOBODY);
#endif
#ifndef FREE_UNLEARNED
	learn(x, proposal[voted[x]].cur);
#endif
	voted[x] = 0
}

/* A prepare that nobody follows up or a floor that rises; or a promise that is reclaimed. */
inline stray(x) {
	if
	:: ack[x] = ROUND(N(ack[x]) + 1, NOBODY)
	:: voted[x] == 0 && BY(ack[x]) != NOBODY -> ack[x] = ROUND(N(ack[x]), NOBODY)
	fi
}
