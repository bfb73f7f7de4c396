//go:build verbs && cgo && linux

// Devices, their ports and events, and address handles.

#define _GNU_SOURCE
#include "adapter.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#undef ibv_query_port
#undef ibv_reg_mr

pthread_mutex_t fake_lock = PTHREAD_MUTEX_INITIALIZER;
struct fake_record fake_record;

static struct ibv_device devices[FAKE_DEVICES], *listed[FAKE_DEVICES + 1];
static struct fake_rules rules[FAKE_DEVICES];
static struct fake_context *contexts;
static bool hanging;
static pthread_cond_t released = PTHREAD_COND_INITIALIZER;

int fake_violate(const char *what) {
	if (!fake_record.violation[0])
		snprintf(fake_record.violation, sizeof fake_record.violation, "%s", what);
	return EINVAL;
}

void fake_reset(void) {
	LOCKED;
	memset(listed, 0, sizeof listed);
	fake_record = (struct fake_record){0};
}

void fake_add(const char *name, struct fake_rules given) {
	LOCKED;
	for (int i = 0; i < FAKE_DEVICES; i++) {
		if (!listed[i]) {
			snprintf(devices[i].name, sizeof devices[i].name, "%s", name);
			listed[i] = &devices[i];
			rules[i] = given;
			return;
		}
	}
}

struct fake_record fake_look(void) {
	LOCKED;
	return fake_record;
}

void fake_hang(bool hang) {
	LOCKED;
	hanging = hang;
	pthread_cond_broadcast(&released);
}

static const char *attribute(struct ibv_context *context, int port, const char *file, int index, char text[64]) {
	char path[512];
	int length = snprintf(path, sizeof path, "%s/class/infiniband/%s/ports/%d/%s", getenv("SYSFS_PATH"), context->device->name, port, file);
	if (index >= 0)
		snprintf(path + length, sizeof path - length, "/%d", index);
	int fd = open(path, O_RDONLY | O_CLOEXEC), count = fd < 0 ? 0 : read(fd, text, 63);
	text[count > 0 ? count - 1 : 0] = 0;
	if (fd >= 0)
		close(fd);
	return text;
}

long fake_number(struct ibv_context *context, int port, const char *file, int index) {
	return strtol(attribute(context, port, file, index, (char[64]){0}), NULL, 0);
}

bool fake_is_infiniband(struct ibv_context *context, int port) {
	return strcmp(attribute(context, port, "link_layer", -1, (char[64]){0}), "InfiniBand") == 0;
}

bool fake_gid(struct ibv_context *context, int port, int index, union ibv_gid *gid, bool *version2) {
	char text[64];
	*version2 = strcmp(attribute(context, port, "gid_attrs/types", index, text), "RoCE v2") == 0;
	return inet_pton(AF_INET6, attribute(context, port, "gids", index, text), gid) == 1 && gid->global.interface_id != 0;
}

struct ibv_device **ibv_get_device_list(int *count) { return listed; }
void ibv_free_device_list(struct ibv_device **list) {}
const char *ibv_get_device_name(struct ibv_device *device) { return device->name; }

struct ibv_context *ibv_open_device(struct ibv_device *device) {
	LOCKED;
	int events[2];
	if (pipe2(events, O_CLOEXEC))
		return NULL;
	struct fake_context *c = malloc(sizeof *c);
	*c = (struct fake_context){
		.ibv = {.device = device, .cmd_fd = -1, .async_fd = events[0],
			.ops = {.post_send = fake_post_send, .post_recv = fake_post_recv, .poll_cq = fake_poll_cq, .req_notify_cq = fake_notify}},
		.rules = rules[device - devices], .resolving = PTHREAD_MUTEX_INITIALIZER, .events_in = events[1], .next = contexts,
	};
	contexts = c;
	fake_record.objects++;
	return &c->ibv;
}

int ibv_close_device(struct ibv_context *context) {
	LOCKED;
	struct fake_context **at = &contexts;
	while (&(*at)->ibv != context)
		at = &(*at)->next;
	struct fake_context *c = *at;
	*at = c->next;
	close(c->events_in);
	close(context->async_fd);
	free(c);
	fake_record.objects--;
	return 0;
}

void fake_raise(enum ibv_event_type event) {
	LOCKED;
	for (struct fake_context *c = contexts; c; c = c->next)
		fake_record.unread_events += write(c->events_in, &event, sizeof event) > 0;
	// Nothing but new queues gets over these two, and no query shows them.
	for (struct fake_qp *qp = fake_queue_pairs; qp; qp = qp->next)
		qp->dead |= event == IBV_EVENT_DEVICE_FATAL || event == IBV_EVENT_CQ_ERR;
}

int ibv_get_async_event(struct ibv_context *context, struct ibv_async_event *event) {
	return read(context->async_fd, &event->event_type, sizeof event->event_type) > 0 ? 0 : -1;
}

void ibv_ack_async_event(struct ibv_async_event *event) {
	LOCKED;
	fake_record.unread_events--;
}

int ibv_query_port(struct ibv_context *context, uint8_t port, struct _compat_ibv_port_attr *into) {
	struct ibv_port_attr *attr = (struct ibv_port_attr *)into;
	attr->state = fake_number(context, port, "state", -1);
	attr->lid = fake_number(context, port, "lid", -1);
	attr->link_layer = fake_is_infiniband(context, port) ? IBV_LINK_LAYER_INFINIBAND : IBV_LINK_LAYER_ETHERNET;
	attr->active_mtu = IBV_MTU_4096;
	return 0;
}

struct ibv_pd *ibv_alloc_pd(struct ibv_context *context) {
	LOCKED;
	struct fake_pd *pd = calloc(1, sizeof *pd);
	pd->ibv.context = context;
	fake_record.objects++;
	return &pd->ibv;
}

int ibv_dealloc_pd(struct ibv_pd *pd) {
	LOCKED;
	if (((struct fake_pd *)pd)->children)
		return fake_violate("a protection domain is freed while it is in use");
	free(pd);
	fake_record.objects--;
	return 0;
}

struct ibv_mr *ibv_reg_mr(struct ibv_pd *pd, void *start, size_t length, int access) {
	LOCKED;
	struct ibv_mr *region = calloc(1, sizeof *region);
	region->pd = pd;
	((struct fake_pd *)pd)->children++;
	return region;
}

struct ibv_mr *ibv_reg_mr_iova2(struct ibv_pd *pd, void *start, size_t length, uint64_t iova, unsigned access) {
	return ibv_reg_mr(pd, start, length, access);
}

int ibv_dereg_mr(struct ibv_mr *region) {
	LOCKED;
	((struct fake_pd *)region->pd)->children--;
	free(region);
	return 0;
}

static struct ibv_ah *resolve(struct ibv_pd *pd, struct ibv_ah_attr *attr) {
	LOCKED;
	if (attr->grh.dgid.raw[15] == 99) {
		fake_record.searches++;
		for (fake_record.hanging++; hanging;)
			pthread_cond_wait(&released, &fake_lock);
		fake_record.hanging--;
		return NULL;
	}
	struct fake_ah made = {.ibv.pd = pd, .attr = *attr};
	if (!attr->is_global || !fake_gid(pd->context, attr->port_num, attr->grh.sgid_index, &made.source, &made.version2))
		return NULL;
	((struct fake_pd *)pd)->children++;
	return memcpy(malloc(sizeof made), &made, sizeof made);
}

struct ibv_ah *ibv_create_ah(struct ibv_pd *pd, struct ibv_ah_attr *attr) {
	struct fake_context *c = (struct fake_context *)pd->context;
	if (!c->rules.resolves_in_turn)
		return resolve(pd, attr);
	pthread_mutex_lock(&c->resolving);
	struct ibv_ah *route = resolve(pd, attr);
	pthread_mutex_unlock(&c->resolving);
	return route;
}

int ibv_destroy_ah(struct ibv_ah *route) {
	LOCKED;
	if (((struct fake_ah *)route)->sends)
		return fake_violate("an address handle is freed before its sends are done");
	((struct fake_pd *)route->pd)->children--;
	free(route);
	return 0;
}
