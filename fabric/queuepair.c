//go:build verbs && cgo && linux

#include "queuepair.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

enum { HOP_LIMIT = 64 };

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
	if (status == 0 && fcntl(q->context->async_fd, F_SETFL, O_NONBLOCK))
		return failure();
	return status;
}

int rmw_open_scout(struct rmw_queue_pair *q) {
	struct ibv_context *context = ibv_open_device(q->context->device);
	if (!context)
		return failure();
	if (!fcntl(context->async_fd, F_SETFL, O_NONBLOCK) && (q->scout = ibv_alloc_pd(context)))
		return 0;
	int status = failure();
	ibv_close_device(context);
	return status;
}

static int enter(struct rmw_queue_pair *q, enum ibv_qp_state state, int mask) {
	struct ibv_qp_attr attr = {.qp_state = state, .port_num = q->port, .pkey_index = q->partition, .qkey = RMW_QUEUE_KEY};
	return ibv_modify_qp(q->qp, &attr, IBV_QP_STATE | mask);
}

// Takes a queue pair from RESET to "ready".
static int start(struct rmw_queue_pair *q) {
	q->completed = q->posted;
	q->waiting = 0;
	q->troubled = false;
	// The caller may still be reading some slots, so only rmw_receive posts them.
	for (q->spares = 0; q->spares < RMW_RECEIVE_SLOTS; q->spares++)
		q->spare[q->spares] = q->spares;
	int status;
	if ((status = enter(q, IBV_QPS_INIT, IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY)) ||
	    (status = enter(q, IBV_QPS_RTR, 0)))
		return status;
	return enter(q, IBV_QPS_RTS, IBV_QP_SQ_PSN);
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
	// irdma and bnxt_re take 96 bytes.
	static const uint32_t inline_sizes[] = {256, 128, 96, 64, 32, 0};
	for (const uint32_t *wanted = inline_sizes;; wanted++) {
		struct ibv_qp_init_attr attr = {
			.qp_type = IBV_QPT_UD,
			.send_cq = q->sends,
			.recv_cq = q->receives,
			.cap = {.max_send_wr = q->send_slots, .max_recv_wr = RMW_RECEIVE_SLOTS,
				.max_send_sge = 1, .max_recv_sge = 1, .max_inline_data = *wanted},
		};
		errno = 0; // bnxt_re fails without setting it.
		if ((q->qp = ibv_create_qp(q->domain, &attr))) {
			q->max_inline = attr.cap.max_inline_data;
			// It is in RESET already, and irdma takes a move to RESET for an error.
			return start(q);
		}
		if (*wanted == 0)
			return failure();
	}
}

void rmw_stop(struct rmw_queue_pair *q) {
	if (q->qp)
		ibv_destroy_qp(q->qp);
	q->qp = NULL;
}

void rmw_close(struct rmw_queue_pair *q) {
	rmw_stop(q);
	if (q->scout) {
		struct ibv_context *context = q->scout->context;
		ibv_dealloc_pd(q->scout);
		ibv_close_device(context);
	}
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

int rmw_restart(struct rmw_queue_pair *q) {
	int status = enter(q, IBV_QPS_RESET, 0);
	if (status)
		return status;
	while (ibv_poll_cq(q->sends, RMW_BATCH, q->polled) > 0 || ibv_poll_cq(q->receives, RMW_BATCH, q->polled) > 0) {
	}
	return start(q);
}

int rmw_break(struct rmw_queue_pair *q) { return enter(q, IBV_QPS_ERR, 0); }

bool rmw_is_ready(struct rmw_queue_pair *q) {
	struct ibv_qp_attr attr;
	struct ibv_qp_init_attr init;
	return ibv_query_qp(q->qp, &attr, IBV_QP_STATE, &init) == 0 && attr.qp_state == IBV_QPS_RTS;
}

// Takes the device's events, which the kernel queues without bound, and returns whether one is beyond a restart.
static bool has_fatal_event(struct ibv_context *context) {
	bool fatal = false;
	struct ibv_async_event event;
	while (!fatal && ibv_get_async_event(context, &event) == 0) {
		fatal = event.event_type == IBV_EVENT_DEVICE_FATAL || event.event_type == IBV_EVENT_CQ_ERR;
		ibv_ack_async_event(&event);
	}
	return fatal;
}

int rmw_query_port(struct rmw_queue_pair *q, struct rmw_port *port) {
	if (has_fatal_event(q->context) || (q->scout && has_fatal_event(q->scout->context)))
		return EIO;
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
	return 0;
}

struct ibv_ah *rmw_resolve(struct rmw_queue_pair *q, int gid_index, const uint8_t *gid, uint16_t lid, bool doubtful) {
	// InfiniBand gets the global header too, so that a receiver always sees the sender's GID.
	struct ibv_ah_attr attr = {
		.is_global = 1,
		.dlid = lid,
		.sl = q->service_level,
		.port_num = q->port,
		.grh = {.sgid_index = gid_index, .hop_limit = HOP_LIMIT, .traffic_class = q->traffic_class},
	};
	memcpy(attr.grh.dgid.raw, gid, sizeof attr.grh.dgid.raw);
	if (doubtful && q->scout) {
		struct ibv_ah *trial = ibv_create_ah(q->scout, &attr);
		if (!trial)
			return NULL;
		ibv_destroy_ah(trial);
	}
	return ibv_create_ah(q->domain, &attr);
}
