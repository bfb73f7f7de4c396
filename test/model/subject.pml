/* The rules of proposer/, for one request. The inlines are named after its functions. */

/* WAITING: the attempt is sent. SILENT and ENDED: it does nothing more, and the search goes on or stops. */
mtype phase = IDLE;
byte held;         /* the proposal whose state it holds */
byte promise;      /* a round that a quorum promised, and in which nothing is proposed yet */
byte sent;         /* the round being prepared, or the proposal being voted on */
byte attemptRound; /* the last round in which it proposed the live attempt */
bool writes;       /* the request is known to need a proposal */
bool roundless;    /* the acceptor at hand treats the prepare as round-less */
byte prepares, subjectProposals;

/* The tally, per acceptor. */
byte sighted[3];   /* the proposals that it was seen to hold; several if a read is retried */
byte promised[3];
byte vouched[3];   /* its highest ack in a reply that would have reported the live attempt */
bool agreed[3];

/* What the reply in hand leads to. Each is done in one place, in this order. */
hidden byte isChosen, mustPrepare, mustEnd, toPropose;
#define THROUGH 1
#define AGAIN   2
#define BATCH   3

inline forgetReplies() {
	for (i : 0 .. 2) {
		sighted[i] = 0; promised[i] = 0; vouched[i] = 0; agreed[i] = false
	}
	skip
}

/* The round is chosen when the first acceptor gets the message. */
inline prepare() {
	prepares++;
	phase = PREPARING;
	sent = 0; held = 0; promise = 0;
	forgetReplies()
}

inline setAttempt(id) {
	attempt = id;
	attemptRound = 0;
	for (i : 0 .. 2) {
		learned[i] = false; vouched[i] = 0
	}
	skip
}

inline hold(q) {
	promise = (q == held -> promise : 0);
	held = q
}

#define BASE proposal[attempt].prev
/* Whether a quorum has lacked room for the attempt, which the subject then withdraws. */
#define REFUSED (FULL_AFTER != 0 && subjectProposals >= FULL_AFTER)
#ifdef EARLY_WITNESS
#define WITNESS(x) (vouched[x] > 0)
#else
#define WITNESS(x) (vouched[x] > N(proposal[held].round))
#endif
#ifdef NO_FENCE
#define MAY_OUTVOTE false
#elif defined(WITHDRAW_EARLY)
#define MAY_OUTVOTE (N(proposal[held].round) < N(attemptRound) && proposal[held].cur != BASE)
#else
#define MAY_OUTVOTE (N(proposal[held].round) < N(attemptRound))
#endif

/*
 * Where the code would give up in doubt, the subject stays as it is: its request
 * has no result, and sends nothing more unless it retries.
 */
inline resolve() {
	if
	:: proposal[held].cur == attempt || proposal[held].prev == attempt -> require(HAS(applied, attempt)); mustEnd = true
	:: else ->
		if
		:: BASE != 0 && proposal[held].cur == BASE && !REFUSED -> toPropose = (promise != 0 -> AGAIN : 0)
		:: else ->
			if
			:: MAY_OUTVOTE -> toPropose = (promise != 0 -> THROUGH : 0)
			:: !MAY_OUTVOTE && (BASE != 0 && (proposal[held].prev == BASE || proposal[held].cur == BASE) || QUORUM(WITNESS)) ->
				require(!HAS(applied, attempt));
				lost = lost | BIT(attempt);
				setAttempt(0)
			:: else
			fi
		fi
	fi
}

inline goOnFromChosen() {
	if
	:: attempt != 0 -> resolve()
	:: else
	fi;
	if
	:: attempt == 0 ->
		writes = (REQUEST == WRITE || REQUEST == DELETE && proposal[held].present);
		if
		:: !writes -> require(HAS(answers, ANSWER(held))); mustEnd = true
		:: writes && promise != 0 -> toPropose = BATCH
		:: else -> mustPrepare = (phase == READING)
		fi
	:: else
	fi
}

#define SAME_VOTE(x)    HAS(sighted[x], voted[a])
#define SAME_PROMISE(x) (promised[x] == promised[a])
#define HOLDS_HELD(x)   HAS(sighted[x], held)
#define AGREED(x)       agreed[x]

/* One acceptor's answer in phase 1. */
inline countAnswer() {
	sighted[a] = sighted[a] | BIT(voted[a]);
	if
	:: phase == PREPARING && promise != 0 -> isChosen = true
	:: phase == PREPARING && promise == 0 && promised[a] != 0 && QUORUM(SAME_PROMISE) ->
		held = voted[a];
		for (i : 1 .. proposals) {
			scratch = SAME_PROMISE(0) * sighted[0] | SAME_PROMISE(1) * sighted[1] | SAME_PROMISE(2) * sighted[2];
			held = (HAS(scratch, i) && N(proposal[i].round) > N(proposal[held].round) -> i : held)
		}
		promise = promised[a];
		isChosen = QUORUM(HOLDS_HELD);
		toPropose = (isChosen -> 0 : THROUGH)
	:: else ->
		if
		:: QUORUM(SAME_VOTE) && (phase == READING || !writes) -> hold(voted[a]); isChosen = true
		:: else
		fi
	fi
}

/* One acceptor's answer to a write-through. */
inline countVote() {
	isChosen = QUORUM(AGREED);
	agreed[a] = agreed[a] || voted[a] == sent;
	if
	:: !isChosen && QUORUM(AGREED) -> held = sent; promise = NEXT(proposal[sent].round); isChosen = true
	:: else
	fi
}

/*
 * An acceptor that has learned of the attempt either says so, which ends the request,
 * or has restarted, and then its boot number keeps it from being a witness.
 */
#ifdef IGNORE_BOOT
#define REMEMBERS(x) (attempt != 0)
#else
#define REMEMBERS(x) (attempt != 0 && !learned[x])
#endif

inline numberPrepare() {
	scratch = MAX(N(ack[0]), N(ack[1]));
	scratch = MAX(scratch, N(ack[2]));
	passOwnRounds(scratch, SUBJECT);
	sent = ROUND(scratch + 1, SUBJECT)
}

/* Acceptor a handles the message in flight, and its reply arrives. */
inline receive() {
	if
	:: phase == PREPARING && sent == 0 -> numberPrepare()
	:: else
	fi;
	if
	:: phase == VOTING -> vote(a, sent)
	:: phase == PREPARING && ADMITS(a, sent) -> ack[a] = sent; promised[a] = sent
	:: phase == PREPARING && !ADMITS(a, sent) && roundless ->
		ack[a] = ROUND(N(ack[a]) + 1, SUBJECT);
		promised[a] = ack[a]
	:: else
	fi;
	vouched[a] = (REMEMBERS(a) -> N(ack[a]) : vouched[a]);
	if
	:: phase == VOTING -> countVote()
	:: else -> countAnswer()
	fi
}

/* The held value may be stale, so it serves a fast write but never an answer. */
inline begin() {
	answers = (REQUEST == WRITE -> 0 : BIT(ANSWER(newest)));
	if
	:: REQUEST == READ -> phase = READING
	:: REQUEST != READ && promise == 0 -> prepare()
	:: else -> writes = true; toPropose = BATCH
	fi
}

inline sendVote() {
	subjectProposals++;
	if
	:: toPropose == THROUGH -> writeThrough(promise, held)
	:: toPropose == AGAIN ->
		propose(promise, attempt, BASE, proposal[attempt].version, proposal[attempt].present);
		attemptRound = promise
	:: toPropose == BATCH ->
		proposeSuccessor(promise, held, REQUEST == WRITE);
		setAttempt(proposals);
		attempts = attempts | BIT(attempt);
		attemptRound = promise
	fi;
	/* Replies to a vote on the attempt itself can only end the request, with a success that is true by definition. */
	phase = (toPropose == THROUGH -> VOTING : WAITING);
	sent = (toPropose == THROUGH -> proposals : 0);
	held = 0; promise = 0;
	forgetReplies()
}

/* A subject that has reached a bound falls silent, as if it had crashed. */
inline sendNext() {
	if
	:: toPropose != 0 && subjectProposals < SUBJECT_PROPOSALS -> sendVote()
	:: mustPrepare && prepares < PREPARES -> prepare()
	:: else -> mustEnd = mustEnd || mustPrepare || toPropose != 0
	fi;
	if
	:: mustEnd || phase == WAITING && prepares == PREPARES ->
		phase = (phase == WAITING || lost != 0 -> SILENT : ENDED);
		setAttempt(0);
		forgetReplies();
		sent = 0; held = 0; promise = 0; writes = false; answers = 0; prepares = 0; subjectProposals = 0
	:: else
	fi
}

#define CAN_REPLY(x) (phase == READING && !HAS(sighted[x], voted[x]) || phase == PREPARING && sighted[x] == 0 || phase == VOTING)
#define CAN_RETRY(x) (prepares < PREPARES && (phase == READING || phase == PREPARING && sent != 0 || phase == VOTING || phase == WAITING))

inline subjectStep() {
	if
	:: phase == IDLE
	:: ANY_ACCEPTOR(CAN_RETRY); d_step { prepare() }
	:: ANY_ACCEPTOR(CAN_REPLY);
		/* An overtaken PaxosPrep is only answered, where a round-less Prepare gets the next round. */
		if
		:: skip
		:: phase == PREPARING && sent != 0 && !ADMITS(a, sent) -> roundless = true
		fi
	fi;
	d_step {
		isChosen = false; mustPrepare = false; mustEnd = false; toPropose = 0;
		if
		:: phase == IDLE -> begin()
		:: else -> receive()
		fi;
		if
		:: isChosen -> goOnFromChosen()
		:: else
		fi;
		sendNext();
		roundless = false
	}
}
