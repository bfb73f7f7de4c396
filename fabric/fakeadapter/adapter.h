// A stand-in for libibverbs and the adapters behind it. One lock guards it all.

#include <infiniband/verbs.h>
#include <pthread.h>
#include <stdbool.h>

enum { FAKE_DEVICES = 4, FAKE_DEPTH = 2048, FAKE_MTU = 4096 };

// How a driver differs from the others.
struct fake_rules {
	uint32_t max_inline;
	// RESET is the hardware's error state, which nothing leaves.
	bool reset_is_fatal;
	// The library holds one lock per opening while the kernel looks for a host.
	bool resolves_in_turn;
	// A query shows the state that was asked for last, also after a fault.
	bool hides_faults;
	// A fault stops only the sends.
	bool fails_sends_only;
};

// What the tests look at.
struct fake_record {
	char violation[200];
	int objects, inline_sends, unread_events, searches, hanging;
	uint8_t service_level, traffic_class;
};

struct fake_context {
	struct ibv_context ibv;
	struct fake_rules rules;
	pthread_mutex_t resolving;
	int events_in;
	struct fake_context *next;
};

struct fake_pd {
	struct ibv_pd ibv;
	int children;
};

struct fake_ah {
	struct ibv_ah ibv;
	struct ibv_ah_attr attr;
	union ibv_gid source;
	bool version2;
	// The sends that use it, and are not known to be done.
	int sends;
};

struct fake_cq {
	struct ibv_cq ibv;
	struct ibv_wc entries[FAKE_DEPTH];
	// For a send's entry, how many of the queue pair's sends it completes.
	uint64_t completes[FAKE_DEPTH];
	uint64_t head, tail;
	bool armed;
	struct fake_qp *qp;
};

struct fake_qp {
	struct ibv_qp ibv;
	struct ibv_qp_cap cap;
	enum ibv_qp_state asked, state;
	bool dead;
	uint8_t port;
	uint16_t partition;
	uint32_t key;
	struct fake_ah *routes[FAKE_DEPTH];
	uint64_t posted, completed;
	struct { uint64_t id; struct ibv_sge part; } buffers[FAKE_DEPTH];
	uint64_t buffers_head, buffers_tail;
	struct fake_qp *next;
};

extern pthread_mutex_t fake_lock;
extern struct fake_record fake_record;
extern struct fake_qp *fake_queue_pairs;

#define LOCKED __attribute__((cleanup(fake_unlock), unused)) int locked = pthread_mutex_lock(&fake_lock)
static inline void fake_unlock(int *unused) { pthread_mutex_unlock(&fake_lock); }

// Notes what a real driver would have punished, and returns EINVAL.
int fake_violate(const char *what);
// These read the port's files in the fake sysfs, which stand for its tables.
long fake_number(struct ibv_context *context, int port, const char *file, int index);
bool fake_is_infiniband(struct ibv_context *context, int port);
bool fake_gid(struct ibv_context *context, int port, int index, union ibv_gid *gid, bool *version2);

// For the tests.
void fake_reset(void);
void fake_add(const char *name, struct fake_rules rules);
struct fake_record fake_look(void);
void fake_fail_queue_pair(uint32_t number);
void fake_raise(enum ibv_event_type event);
// While hang is set, the search for a host whose address ends in 99 does not end. It never succeeds.
void fake_hang(bool hang);

int fake_post_send(struct ibv_qp *qp, struct ibv_send_wr *request, struct ibv_send_wr **refused);
int fake_post_recv(struct ibv_qp *qp, struct ibv_recv_wr *request, struct ibv_recv_wr **refused);
int fake_poll_cq(struct ibv_cq *cq, int most, struct ibv_wc *into);
int fake_notify(struct ibv_cq *cq, int solicited);
