//go:build verbs && cgo && linux

#include "queuepair.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

enum {
	// Datagrams with another key, which are other programs', never arrive.
	QUEUE_KEY = 0x524d5750,
	SIGNAL_EVERY = 32,
	REPOST_AT = 16,
	WANTED_INLINE = 256,
	HOP_LIMIT = 64,
};

static int failure(void) { return errno ? errno : EIO; }

int rmw_open_device(struct rmw_queue_pair *q, const char *device, uint8_t port) {
	struct ibv_device **devices = ibv_get_device_list(NULL);
	if (!devices)
		return failure();
	int status = ENODEV;
	for (struct ibv_device **d = devices; *d; d++) {
		if (strcmp(ibv_get_device_name(*d), device) == 0) {
			q->context = ibv_open_device(*d);
			status = q->context ? 0 : failure();
			break;
		}
	}
	ibv_free_device_list(devices);
	q->port = port;
	return status;
}

int rmw_create(struct rmw_queue_pair *q, char *rings, uint32_t mtu) {
	q->rings = rings;
	q->send_slot_size = mtu;
	q->send_slots = RMW_SEND_RING / mtu;
	if (q->send_slots > RMW_MAX_SEND_SLOTS)
		q->send_slots = RMW_MAX_SEND_SLOTS;
	if (!(q->channel = ibv_create_comp_channel(q->context)) ||
	    fcntl(q->channel->fd, F_SETFL, O_NONBLOCK) ||
	    !(q->domain = ibv_alloc_pd(q->context)) ||
	    !(q->region = ibv_reg_mr(q->domain, rings, RMW_RECEIVE_RING + RMW_SEND_RING, IBV_ACCESS_LOCAL_WRITE)) ||
	    !(q->sends = ibv_create_cq(q->context, q->send_slots, NULL, NULL, 0)) ||
	    !(q->receives = ibv_create_cq(q->context, RMW_RECEIVE_SLOTS, NULL, q->channel, 0)))
		return failure();
	// No query tells a device's limit for inline data, so try smaller sizes.
	for (uint32_t wanted = WANTED_INLINE;; wanted /= 2) {
		struct ibv_qp_init_attr attr = {
			.qp_type = IBV_QPT_UD,
			.send_cq = q->sends,
			.recv_cq = q->receives,
			.cap = {.max_send_wr = q->send_slots, .max_recv_wr = RMW_RECEIVE_SLOTS,
				.max_send_sge = 1, .max_recv_sge = 1, .max_inline_data = wanted},
		};
		if ((q->qp = ibv_create_qp(q->domain, &attr))) {
			q->max_inline = attr.cap.max_inline_data;
			return rmw_restart(q);
		}
		if (wanted == 0)
			return failure();
	}
}

void rmw_close(struct rmw_queue_pair *q) {
	if (q->qp)
		ibv_destroy_qp(q->qp);
	if (q->receives)
		ibv_destroy_cq(q->receives);
	if (q->sends)
		ibv_destroy_cq(q->sends);
	if (q->region)
		ibv_dereg_mr(q->region);
	if (q->domain)
		ibv_dealloc_pd(q->domain);
	if (q->channel)
		ibv_destroy_comp_channel(q->channel);
	if (q->context)
		ibv_close_device(q->context);
}

static int enter(struct rmw_queue_pair *q, enum ibv_qp_state state, int mask) {
	struct ibv_qp_attr attr = {.qp_state = state, .port_num = q->port, .qkey = QUEUE_KEY};
	return ibv_modify_qp(q->qp, &attr, IBV_QP_STATE | mask);
}

int rmw_restart(struct rmw_queue_pair *q) {
	int status = enter(q, IBV_QPS_RESET, 0);
	if (status)
		return status;
	while (ibv_poll_cq(q->sends, RMW_BATCH, q->polled) > 0 || ibv_poll_cq(q->receives, RMW_BATCH, q->polled) > 0) {
	}
	q->completed = q->posted;
	q->waiting = 0;
	q->troubled = false;
	// The caller may still be reading some slots, so only rmw_receive posts them.
	for (q->spares = 0; q->spares < RMW_RECEIVE_SLOTS; q->spares++)
		q->spare[q->spares] = q->spares;
	if ((status = enter(q, IBV_QPS_INIT, IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY)) ||
	    (status = enter(q, IBV_QPS_RTR, 0)))
		return status;
	return enter(q, IBV_QPS_RTS, IBV_QP_SQ_PSN);
}

int rmw_break(struct rmw_queue_pair *q) { return enter(q, IBV_QPS_ERR, 0); }

bool rmw_is_ready(struct rmw_queue_pair *q) {
	struct ibv_qp_attr attr;
	struct ibv_qp_init_attr init;
	return ibv_query_qp(q->qp, &attr, IBV_QP_STATE, &init) == 0 && attr.qp_state == IBV_QPS_RTS;
}

int rmw_query_port(struct rmw_queue_pair *q, int gid_index, struct rmw_port *port) {
	// Soft-RoCE announces its removal only by deleting its device file, and
	// then waits until every process has closed it.
	struct stat file;
	if (fstat(q->context->cmd_fd, &file) == 0 && file.st_nlink == 0)
		return ENODEV;
	struct ibv_port_attr attr;
	int status = ibv_query_port(q->context, q->port, &attr);
	if (status)
		return status;
	port->active = attr.state == IBV_PORT_ACTIVE;
	port->lid = attr.link_layer == IBV_LINK_LAYER_ETHERNET ? 0 : attr.lid;
	port->mtu = 128u << attr.active_mtu;
	if (ibv_query_gid(q->context, q->port, gid_index, &port->gid))
		memset(&port->gid, 0, sizeof port->gid);
	return 0;
}

struct ibv_ah *rmw_resolve(struct rmw_queue_pair *q, int gid_index, const uint8_t *gid, uint16_t lid) {
	// InfiniBand gets the global header too, so that a receiver always sees the sender's GID.
	struct ibv_ah_attr attr = {
		.is_global = 1,
		.dlid = lid,
		.port_num = q->port,
		.grh = {.sgid_index = gid_index, .hop_limit = HOP_LIMIT},
	};
	memcpy(attr.grh.dgid.raw, gid, sizeof attr.grh.dgid.raw);
	return ibv_create_ah(q->domain, &attr);
}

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
			.wr.ud = {.ah = out->route, .remote_qpn = out->queue_pair, .remote_qkey = QUEUE_KEY},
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
