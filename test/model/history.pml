/* What has really happened, which no proposer or acceptor sees, and what must hold of it. */

/* With TWICE_ONLY the search passes over earlier symptoms, to the double apply itself. */
#ifdef TWICE_ONLY
#define require(condition) skip
#else
#define require(condition) assert(condition)
#endif

byte votedIn[3];  /* per acceptor, the proposals that it voted for and whose count still matters */
byte chosen;      /* proposals that a quorum voted for */
byte freeable;    /* tombstones whose slots may be freed */
byte applied;     /* request ids that were chosen */
byte newest;      /* the chosen proposal with the highest round */

byte attempts;    /* request ids of the subject's update */
byte lost;        /* those that it has concluded are never chosen */
byte answers;     /* the answers that were true at some time during its request */
byte timesApplied;

/* All absent states give one answer. */
#define ANSWER(q) (proposal[q].present -> proposal[q].cur : 0)

inline extendChain(q) {
	/* The first proposal of a request names its true base. Only an absent key starts a new life. */
	scratch = proposal[proposal[q].cur].prev;
	require(scratch == proposal[newest].cur || scratch == 0 && !proposal[newest].present);
	require(proposal[q].version > proposal[newest].version);
	require(!HAS(lost, proposal[q].cur));
	applied = applied | BIT(proposal[q].cur);
	timesApplied = timesApplied + HAS(attempts, proposal[q].cur);
	assert(timesApplied <= 1);
	answers = (answers == 0 -> 0 : answers | BIT(ANSWER(q)))
}

inline choose(q) {
	chosen = chosen | BIT(q);
	if
	:: HAS(applied, proposal[q].cur) ->
		require(proposal[q].cur == proposal[newest].cur || N(proposal[q].round) < N(proposal[newest].round))
	:: else -> extendChain(q)
	fi;
	newest = (N(proposal[q].round) > N(proposal[newest].round) -> q : newest)
}

#ifdef FREE_EARLY
#define VOTES_TO_FREE 2
#else
#define VOTES_TO_FREE 3
#endif
#define VOTES(q)   (HAS(votedIn[0], q) + HAS(votedIn[1], q) + HAS(votedIn[2], q))

inline recordVote(x, q) {
	votedIn[x] = votedIn[x] | BIT(q);
	if
	:: VOTES(q) == 2 && !HAS(chosen, q) -> choose(q)
	:: else
	fi;
	if
	:: VOTES(q) == VOTES_TO_FREE && !proposal[q].present -> freeable = freeable | BIT(q)
	:: else
	fi
}
