//go:build verbs && cgo && linux

// Sending and receiving. queuepair.c has the setting up.

#include "queuepair.h"

enum {
	SIGNAL_EVERY = 32,
	REPOST_AT = 16,
};

void rmw_reap(struct rmw_queue_pair *q) {
	struct ibv_wc done[RMW_BATCH];
	int count = ibv_poll_cq(q->sends, RMW_BATCH, done);
	q->troubled |= count < 0;
	for (int i = 0; i < count; i++) {
		q->troubled |= done[i].status != IBV_WC_SUCCESS;
		if (done[i].wr_id > q->completed)
			q->completed = done[i].wr_id;
	}
}

int rmw_send(struct rmw_queue_pair *q, int count) {
	struct ibv_send_wr requests[RMW_POST_BATCH], *refused = requests;
	struct ibv_sge parts[RMW_POST_BATCH];
	for (int i = 0; i < count; i++) {
		struct rmw_outgoing *out = &q->outgoing[i];
		uint64_t number = q->posted + i;
		char *slot = q->rings + RMW_RECEIVE_RING + number % q->send_slots * q->send_slot_size;
		parts[i] = (struct ibv_sge){.addr = (uintptr_t)slot, .length = out->length, .lkey = q->region->lkey};
		requests[i] = (struct ibv_send_wr){
			.wr_id = number + 1,
			.next = i + 1 < count ? &requests[i + 1] : NULL,
			.sg_list = &parts[i],
			.num_sge = 1,
			.opcode = IBV_WR_SEND,
			.send_flags = ((number + 1) % SIGNAL_EVERY == 0 ? IBV_SEND_SIGNALED : 0) |
				      (out->length <= q->max_inline ? IBV_SEND_INLINE : 0),
			.wr.ud = {.ah = out->route, .remote_qpn = out->queue_pair, .remote_qkey = RMW_QUEUE_KEY},
		};
	}
	if (ibv_post_send(q->qp, requests, &refused)) {
		q->troubled = true;
		count = refused ? refused - requests : 0;
	}
	q->posted += count;
	if (q->posted - q->completed >= 2 * SIGNAL_EVERY)
		rmw_reap(q);
	return count;
}

static void post_spares(struct rmw_queue_pair *q) {
	struct ibv_recv_wr requests[REPOST_AT], *refused;
	struct ibv_sge parts[REPOST_AT];
	while (q->spares >= REPOST_AT) {
		for (int i = 0; i < REPOST_AT; i++) {
			uint32_t slot = q->spare[--q->spares];
			parts[i] = (struct ibv_sge){
				.addr = (uintptr_t)(q->rings + slot * RMW_RECEIVE_SLOT),
				.length = RMW_RECEIVE_SLOT,
				.lkey = q->region->lkey,
			};
			requests[i] = (struct ibv_recv_wr){
				.wr_id = slot,
				.next = i + 1 < REPOST_AT ? &requests[i + 1] : NULL,
				.sg_list = &parts[i],
				.num_sge = 1,
			};
		}
		// A restart gets back the slots that are refused.
		q->troubled |= ibv_post_recv(q->qp, requests, &refused) != 0;
	}
}

static void poll_receives(struct rmw_queue_pair *q) {
	if (q->waiting == 0 && (q->waiting = ibv_poll_cq(q->receives, RMW_BATCH, q->polled)) < 0) {
		q->waiting = 0;
		q->troubled = true;
	}
}

int rmw_receive(struct rmw_queue_pair *q) {
	post_spares(q);
	poll_receives(q);
	int count = 0;
	for (int i = 0; i < q->waiting; i++) {
		struct ibv_wc *done = &q->polled[i];
		if (done->status != IBV_WC_SUCCESS || done->wr_id >= RMW_RECEIVE_SLOTS || q->spares == RMW_RECEIVE_SLOTS) {
			q->troubled = true;
			continue;
		}
		q->spare[q->spares++] = done->wr_id;
		if (done->wc_flags & IBV_WC_GRH && done->byte_len >= RMW_NETWORK_HEADER)
			q->arrived[count++] = *done;
	}
	q->waiting = 0;
	return count;
}

bool rmw_arm(struct rmw_queue_pair *q) {
	struct ibv_cq *cq;
	void *unused;
	if (ibv_get_cq_event(q->channel, &cq, &unused) == 0)
		ibv_ack_cq_events(cq, 1);
	q->troubled |= ibv_req_notify_cq(q->receives, 0) != 0;
	// What arrived before the request raises no event.
	poll_receives(q);
	return q->waiting > 0 || q->spares == RMW_RECEIVE_SLOTS;
}
