/* Whoever drives the change: first the member that was given the command, and then each voter that takes over. */

mtype = { IDLE, LISTING, MOVING, CLOSING, SILENT, ENDED };
mtype phase = IDLE;

/* pages is who has answered the listing, and floor the highest of their floors. */
byte pages, floor;
bool listed;
/* move is the proposal that votes on the key again. */
byte move, moves;

inline enter(next) {
	phase = next;
	pages = 0;
	listed = false;
	move = 0
}

#ifdef LIST_OLD_EPOCH
#define LISTERS (ANSWERING(BEFORE) | ANSWERING(JOINT))
#else
#define LISTERS ANSWERING(JOINT)
#endif

#ifdef NO_SECOND_VOTE
#define MUST_MOVE false
#else
#define MUST_MOVE listed
#endif

#if defined(NO_TAKEOVER)
#define TAKEOVER ENDED
#elif defined(TAKEOVER_SKIPS)
#define TAKEOVER CLOSING
#else
#define TAKEOVER LISTING
#endif

/* The command may answer with success from now on, whoever has completed the change. */
#ifdef EARLY_SUCCESS
#define MAY_REPORT (toldEpoch == AFTER)
#else
#define MAY_REPORT HAS_QUORUM(AFTER)
#endif

#define CAN_LIST(n)    (phase == LISTING && HAS(LISTERS & ~pages, n))
#define CAN_MOVE(m, x) (phase == MOVING && moves < MOVES && CAN_ASK(m, x))
#define OUT_OF_MOVES   (phase == MOVING && moves == MOVES)

/* A slot that holds only a promise is listed, unless it has been reclaimed into the floor. */
inline takePage(n) {
	if
	:: ack[n] == 0
	:: ack[n] != 0 -> listed = true
	:: ack[n] != 0 && voted[n] == 0 -> floor = MAX(floor, N(ack[n]))
	fi;
	pages = pages | BIT(n);
	if
	:: IS_QUORUM(pages, JOINT) && MUST_MOVE -> enter(MOVING)
	:: IS_QUORUM(pages, JOINT) && !MUST_MOVE -> enter(CLOSING)
	:: else
	fi
}

inline voteAgain() {
	prepare(quorum, JOINT);
	proposal[proposals].state = proposal[highest].state;
	move = proposals;
	moves++
}

inline close() {
	chosenEpoch = AFTER;
#ifndef DROP_FLOOR
	finalFloor = floor;
#endif
	floor = 0;
	moves = 0;
	enter(ENDED)
}

inline drive() {
	if
	:: phase == IDLE -> chosenEpoch = JOINT; enter(LISTING)
	:: ANY_MEMBER(CAN_LIST); takePage(a)
	:: ANY_QUORUM(CAN_MOVE, JOINT); d_step { voteAgain() }
	:: phase == MOVING && IS_CHOSEN(move) -> enter(CLOSING)
	:: phase == CLOSING && HAS_QUORUM(JOINT) -> close()
	/* The driver, or whoever reads the register after its death, learns what was chosen. */
	:: toldEpoch < chosenEpoch && HAS_QUORUM(toldEpoch) -> toldEpoch++
	:: phase == SILENT && reached[JOINT] != 0 -> enter(TAKEOVER)
	fi
}

inline die() {
	phase != IDLE && phase != SILENT && phase != ENDED;
	floor = 0;
	enter(SILENT)
}
