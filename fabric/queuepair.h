// An unreliable-datagram queue pair with a send ring and a receive ring.
// Functions that return a status return 0 or an errno value.

#include <infiniband/verbs.h>
#include <stdbool.h>
#include <stdint.h>

enum {
	// Datagrams with another key, which are other programs', never arrive.
	RMW_QUEUE_KEY = 0x524d5750,
	RMW_BATCH = 32,
	// Each received datagram starts with a network header of this size.
	RMW_NETWORK_HEADER = 40,
	// A slot fits the largest MTU, so that no peer's datagram is an error.
	RMW_RECEIVE_SLOT = 4096 + 64,
	RMW_RECEIVE_SLOTS = 512,
	RMW_RECEIVE_RING = RMW_RECEIVE_SLOT * RMW_RECEIVE_SLOTS,
	RMW_SEND_RING = 1 << 20,
	RMW_MAX_SEND_SLOTS = 1024,
	RMW_POST_BATCH = 128,
};

// A datagram that the caller has copied into the send ring.
struct rmw_outgoing {
	struct ibv_ah *route;
	uint32_t queue_pair, length;
};

struct rmw_queue_pair {
	struct ibv_context *context;
	struct ibv_comp_channel *channel;
	struct ibv_pd *domain;
	struct ibv_mr *region;
	struct ibv_cq *sends, *receives;
	struct ibv_qp *qp;
	// A second opening of the device, or NULL. See rmw_open_scout.
	struct ibv_pd *scout;
	uint8_t port, service_level, traffic_class;
	// An index into the port's partition table, which takes effect at rmw_restart.
	uint16_t partition;
	uint32_t max_inline;
	// The caller's memory: the receive ring, then the send ring.
	char *rings;
	// An operation failed, and the queue pair may need a restart.
	bool troubled;

	// Send number n uses slot n % send_slots. Those below completed are done.
	uint32_t send_slot_size, send_slots;
	uint64_t posted, completed;
	struct rmw_outgoing outgoing[RMW_POST_BATCH];

	// Receive slots that the device does not have.
	uint32_t spare[RMW_RECEIVE_SLOTS], spares;
	// Completions that were polled and not yet handed over.
	struct ibv_wc polled[RMW_BATCH];
	int waiting;
	// Those that rmw_receive handed over. Each wr_id is a slot.
	struct ibv_wc arrived[RMW_BATCH];
};

struct rmw_port {
	bool active;
	uint16_t lid;
	uint32_t mtu;
};

// q starts zeroed, and needs rmw_close after a failure too.
int rmw_open_device(struct rmw_queue_pair *q, const char *device, uint8_t port);
// Opens the device once more, for a driver that makes one address handle at a time for each opening.
int rmw_open_scout(struct rmw_queue_pair *q);
int rmw_create(struct rmw_queue_pair *q, char *rings, uint32_t mtu);
// Destroys the queue pair alone, so that no send needs its address handle any longer.
void rmw_stop(struct rmw_queue_pair *q);
void rmw_close(struct rmw_queue_pair *q);

// Brings the queue pair from any state to "ready", under the same number.
// irdma refuses that, and needs a new queue pair.
int rmw_restart(struct rmw_queue_pair *q);
int rmw_break(struct rmw_queue_pair *q);
bool rmw_is_ready(struct rmw_queue_pair *q);
// Fails if the device must be opened anew.
int rmw_query_port(struct rmw_queue_pair *q, struct rmw_port *port);
// May block for a second, while the kernel looks for the peer's MAC address.
// A doubtful peer is looked for through the scout first, if there is one.
struct ibv_ah *rmw_resolve(struct rmw_queue_pair *q, int gid_index, const uint8_t *gid, uint16_t lid, bool doubtful);

// Sends the first count of q->outgoing, and returns how many the device took.
int rmw_send(struct rmw_queue_pair *q, int count);
void rmw_reap(struct rmw_queue_pair *q);
// Takes back the slots of the last call, fills q->arrived, and returns the count.
int rmw_receive(struct rmw_queue_pair *q);
// Asks for an event on the channel, and returns whether rmw_receive has work.
bool rmw_arm(struct rmw_queue_pair *q);
