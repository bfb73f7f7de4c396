//go:build verbs && cgo && linux

// Queue pairs, completion queues, and the network between them.

#include "adapter.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct fake_qp *fake_queue_pairs;

static struct fake_rules *rules_of(struct ibv_context *context) { return &((struct fake_context *)context)->rules; }

struct ibv_comp_channel *ibv_create_comp_channel(struct ibv_context *context) {
	// The channel's one completion queue is noted behind it.
	struct ibv_comp_channel *channel = calloc(1, sizeof *channel + sizeof(struct ibv_cq *));
	channel->fd = eventfd(0, EFD_CLOEXEC);
	return channel;
}

int ibv_destroy_comp_channel(struct ibv_comp_channel *channel) {
	close(channel->fd);
	free(channel);
	return 0;
}

struct ibv_cq *ibv_create_cq(struct ibv_context *context, int depth, void *user, struct ibv_comp_channel *channel, int vector) {
	LOCKED;
	struct fake_cq *cq = calloc(1, sizeof *cq);
	cq->ibv = (struct ibv_cq){.context = context, .channel = channel, .cqe = depth};
	if (channel)
		*(struct ibv_cq **)(channel + 1) = &cq->ibv;
	fake_record.objects++;
	return &cq->ibv;
}

int ibv_destroy_cq(struct ibv_cq *cq) {
	LOCKED;
	if (((struct fake_cq *)cq)->qp || cq->comp_events_completed)
		return fake_violate("a completion queue is destroyed with a queue pair, or an event that was not acknowledged");
	free(cq);
	fake_record.objects--;
	return 0;
}

int ibv_get_cq_event(struct ibv_comp_channel *channel, struct ibv_cq **cq, void **user) {
	eventfd_t count;
	if (eventfd_read(channel->fd, &count))
		return -1;
	*cq = *(struct ibv_cq **)(channel + 1);
	(*cq)->comp_events_completed++;
	return 0;
}

void ibv_ack_cq_events(struct ibv_cq *cq, unsigned count) { cq->comp_events_completed -= count; }

int fake_notify(struct ibv_cq *cq, int solicited) {
	LOCKED;
	((struct fake_cq *)cq)->armed = true;
	return 0;
}

static void complete(struct ibv_cq *into, struct ibv_wc entry, uint64_t sends) {
	struct fake_cq *cq = (struct fake_cq *)into;
	if (cq->tail - cq->head == into->cqe) {
		fake_violate("a completion queue overruns");
		return;
	}
	cq->entries[cq->tail % FAKE_DEPTH] = entry;
	cq->completes[cq->tail++ % FAKE_DEPTH] = sends;
	if (cq->armed)
		eventfd_write(into->channel->fd, 1);
	cq->armed = false;
}

static void complete_sends(struct fake_qp *qp, uint64_t count) {
	for (; qp->completed < count; qp->completed++)
		qp->routes[qp->completed % FAKE_DEPTH]->sends--;
}

// A send keeps its place in the queue until a completion at or after it has been polled.
int fake_poll_cq(struct ibv_cq *from, int most, struct ibv_wc *into) {
	LOCKED;
	struct fake_cq *cq = (struct fake_cq *)from;
	int count = 0;
	for (; count < most && cq->head < cq->tail; cq->head++) {
		into[count++] = cq->entries[cq->head % FAKE_DEPTH];
		complete_sends(cq->qp, cq->completes[cq->head % FAKE_DEPTH]);
	}
	return count;
}

struct ibv_qp *ibv_create_qp(struct ibv_pd *pd, struct ibv_qp_init_attr *attr) {
	LOCKED;
	static uint32_t number = 0x100;
	if (attr->cap.max_inline_data > rules_of(pd->context)->max_inline || attr->cap.max_send_wr > FAKE_DEPTH || attr->cap.max_recv_wr > FAKE_DEPTH)
		return NULL;
	struct fake_qp *qp = calloc(1, sizeof *qp);
	qp->ibv = (struct ibv_qp){.context = pd->context, .pd = pd, .send_cq = attr->send_cq, .recv_cq = attr->recv_cq, .qp_num = number++};
	qp->cap = attr->cap;
	qp->next = fake_queue_pairs;
	fake_queue_pairs = ((struct fake_cq *)attr->send_cq)->qp = ((struct fake_cq *)attr->recv_cq)->qp = qp;
	((struct fake_pd *)pd)->children++;
	return &qp->ibv;
}

int ibv_destroy_qp(struct ibv_qp *doomed) {
	LOCKED;
	struct fake_qp **at = &fake_queue_pairs, *qp = (struct fake_qp *)doomed;
	while (*at != qp)
		at = &(*at)->next;
	*at = qp->next;
	complete_sends(qp, qp->posted);
	((struct fake_cq *)doomed->send_cq)->qp = ((struct fake_cq *)doomed->recv_cq)->qp = NULL;
	((struct fake_pd *)doomed->pd)->children--;
	free(qp);
	return 0;
}

static void enter_error(struct fake_qp *qp) {
	qp->state = IBV_QPS_ERR;
	for (; qp->buffers_head < qp->buffers_tail; qp->buffers_head++)
		complete(qp->ibv.recv_cq, (struct ibv_wc){.wr_id = qp->buffers[qp->buffers_head % FAKE_DEPTH].id, .status = IBV_WC_WR_FLUSH_ERR}, 0);
}

void fake_fail_queue_pair(uint32_t number) {
	LOCKED;
	for (struct fake_qp *qp = fake_queue_pairs; qp; qp = qp->next) {
		if (qp->ibv.qp_num == number && rules_of(qp->ibv.context)->fails_sends_only)
			qp->state = IBV_QPS_SQE;
		else if (qp->ibv.qp_num == number)
			enter_error(qp);
	}
}

int ibv_modify_qp(struct ibv_qp *modified, struct ibv_qp_attr *attr, int mask) {
	LOCKED;
	// The kernel demands exactly these attributes of a datagram queue pair.
	static const int needed[] = {[IBV_QPS_INIT] = IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY, [IBV_QPS_RTS] = IBV_QP_SQ_PSN, [IBV_QPS_ERR] = 0};
	struct fake_qp *qp = (struct fake_qp *)modified;
	enum ibv_qp_state next = attr->qp_state;
	if (mask != (IBV_QP_STATE | needed[next]))
		return fake_violate("a change of state has the wrong attributes");
	if (next == IBV_QPS_ERR || (next == IBV_QPS_RESET && rules_of(modified->context)->reset_is_fatal)) {
		enter_error(qp);
	} else if (next == IBV_QPS_RESET) {
		struct fake_cq *sends = (struct fake_cq *)modified->send_cq, *receives = (struct fake_cq *)modified->recv_cq;
		complete_sends(qp, qp->posted);
		sends->head = sends->tail, receives->head = receives->tail, qp->buffers_head = qp->buffers_tail;
		qp->state = next;
	} else if (next == qp->state + 1) {
		qp->state = next;
	} else {
		return EINVAL;
	}
	if ((qp->asked = next) == IBV_QPS_INIT)
		qp->port = attr->port_num, qp->partition = attr->pkey_index, qp->key = attr->qkey;
	return 0;
}

int ibv_query_qp(struct ibv_qp *queried, struct ibv_qp_attr *attr, int mask, struct ibv_qp_init_attr *init) {
	LOCKED;
	struct fake_qp *qp = (struct fake_qp *)queried;
	attr->qp_state = rules_of(queried->context)->hides_faults ? qp->asked : qp->state;
	return 0;
}

int fake_post_recv(struct ibv_qp *to, struct ibv_recv_wr *request, struct ibv_recv_wr **refused) {
	LOCKED;
	struct fake_qp *qp = (struct fake_qp *)to;
	for (; (*refused = request); request = request->next) {
		if (qp->state == IBV_QPS_RESET || qp->buffers_tail - qp->buffers_head == qp->cap.max_recv_wr)
			return fake_violate("a receive is posted to a queue that is reset or full");
		qp->buffers[qp->buffers_tail % FAKE_DEPTH].id = request->wr_id;
		qp->buffers[qp->buffers_tail++ % FAKE_DEPTH].part = request->sg_list[0];
	}
	if (qp->state == IBV_QPS_ERR)
		enter_error(qp);
	return 0;
}

static bool reaches(struct fake_qp *from, struct fake_ah *route, struct fake_qp *to) {
	struct ibv_context *context = to->ibv.context;
	if (fake_is_infiniband(context, to->port)) {
		long ours = fake_number(from->ibv.context, from->port, "pkeys", from->partition), theirs = fake_number(context, to->port, "pkeys", to->partition);
		return route->attr.dlid == fake_number(context, to->port, "lid", -1) && ((ours ^ theirs) & 0x7fff) == 0 && (ours & 0x7fff) && (ours | theirs) & 0x8000;
	}
	// The hosts are on different subnets, which RoCE v1 does not cross.
	union ibv_gid gid;
	bool version2;
	for (int index = 0; route->version2 && index < 8; index++)
		if (fake_gid(context, to->port, index, &gid, &version2) && version2 && memcmp(&gid, &route->attr.grh.dgid, sizeof gid) == 0)
			return true;
	return false;
}

static void deliver(struct fake_qp *from, struct ibv_send_wr *request) {
	struct fake_ah *route = (struct fake_ah *)request->wr.ud.ah;
	struct fake_qp *to = fake_queue_pairs;
	while (to && to->ibv.qp_num != request->wr.ud.remote_qpn)
		to = to->next;
	if (!to || to->dead || to->state < IBV_QPS_RTR || to->state == IBV_QPS_ERR || to->key != request->wr.ud.remote_qkey ||
	    to->buffers_head == to->buffers_tail || !reaches(from, route, to))
		return;
	uint64_t id = to->buffers[to->buffers_head % FAKE_DEPTH].id;
	struct ibv_sge *part = &request->sg_list[0], *room = &to->buffers[to->buffers_head++ % FAKE_DEPTH].part;
	if (room->length < 40 + part->length) {
		fake_violate("a receive buffer is too small");
		return;
	}
	// Before an IPv4 header, and in the LID on Ethernet, adapters leave whatever they like.
	uint8_t *header = memset((void *)room->addr, 0xA5, 40);
	if (route->version2 && route->source.global.subnet_prefix == 0)
		memcpy(header + 32, route->source.raw + 12, 4);
	else
		memcpy(header + 8, route->source.raw, 16);
	memcpy(header + 40, (void *)part->addr, part->length);
	complete(to->ibv.recv_cq, (struct ibv_wc){
		.wr_id = id, .opcode = IBV_WC_RECV, .byte_len = 40 + part->length, .src_qp = from->ibv.qp_num, .wc_flags = IBV_WC_GRH,
		.slid = route->version2 ? 0xC123 : fake_number(from->ibv.context, from->port, "lid", -1),
	}, 0);
}

int fake_post_send(struct ibv_qp *from, struct ibv_send_wr *request, struct ibv_send_wr **refused) {
	LOCKED;
	struct fake_qp *qp = (struct fake_qp *)from;
	for (; (*refused = request); request = request->next) {
		struct fake_ah *route = (struct fake_ah *)request->wr.ud.ah;
		bool is_inline = request->send_flags & IBV_SEND_INLINE, fails = qp->state != IBV_QPS_RTS;
		if (qp->posted - qp->completed == qp->cap.max_send_wr)
			return fake_violate("the send queue overflows");
		if (request->sg_list[0].length > (is_inline ? qp->cap.max_inline_data : FAKE_MTU) || route->ibv.pd != from->pd || route->attr.port_num != qp->port)
			return fake_violate("a send is too large, or has the address handle of another domain or port");
		qp->routes[qp->posted++ % FAKE_DEPTH] = route;
		route->sends++;
		if (qp->dead)
			continue;
		if (!fails)
			deliver(qp, request);
		if (fails || request->send_flags & IBV_SEND_SIGNALED)
			complete(from->send_cq, (struct ibv_wc){.wr_id = request->wr_id, .status = fails ? IBV_WC_WR_FLUSH_ERR : IBV_WC_SUCCESS}, qp->posted);
		fake_record.inline_sends += is_inline;
		fake_record.service_level = route->attr.sl;
		fake_record.traffic_class = route->attr.grh.traffic_class;
	}
	return 0;
}
