/* perch_info(): an actor as a map, built on its own scheduler. */
#include <errno.h>

#include <perch/info.h>
#include <perch/schedule.h>

#include "actor/inspect/inspect.h"
#include "actor/inspect/sample.h"
#include "actor/post.h"
#include "actor/quota.h"
#include "actor/registry.h"
#include "actor/version.h"
#include "term/heap.h"

#define PEERS_SHOWN 64
#define BONDS_SEEN 1024

struct peers {
	perch_term links, monitors, monitored_by;
};

static struct peers list_peers(struct perch_heap *heap, struct actor *actor)
{
	struct peers peers = { PERCH_NIL, PERCH_NIL, PERCH_NIL };
	struct signal *bond = NULL;

	for (int seen = 0, shown = 0; actor->extra && seen < BONDS_SEEN && shown < PEERS_SHOWN &&
				      (bond = bonds_next(&actor->extra->bonds, bond));
	     seen++) {
		perch_term *list = NULL;

		if (bond->kind == BOND_LINK && bond->term == PERCH_NIL)
			list = &peers.links;
		else if (bond->kind == BOND_WATCHED)
			list = &peers.monitors;
		else if (bond->kind == BOND_WATCHER)
			list = &peers.monitored_by;
		if (list)
			*list = perch_cons(heap, signal_envelope(bond)->from, *list);
		shown += !!list;
	}
	return peers;
}

static perch_term unless_zero(struct perch_heap *heap, uint64_t value)
{
	return value ? perch_uint(heap, value) : PERCH_UNDEFINED;
}

static perch_term describe(struct perch_heap *heap, struct sched *sched, struct actor *actor)
{
	static const char *const priorities[] = { "normal", "low", "high", "max" };
	const struct perch_module *version = actor->behaviour->module;
	struct perch_limits limits = actor_limits(actor);
	struct peers peers = list_peers(heap, actor);
	struct actor_summary summary;

	actor_summarise(sched, actor, &summary);

	const struct {
		const char *key;
		perch_term value;
	} fields[] = {
		{ "pid", actor->pid },
		{ "name", summary.name },
		{ "behaviour", summary.behaviour },
		{ "module", version ? perch_atom(version->name) : PERCH_NONE },
		{ "generation", unless_zero(heap, version ? version->generation : 0) },
		{ "status", perch_atom_literal(summary.status) },
		{ "waiting_for",
		  actor->state == ACTOR_WAITING ? actor->activation->callee : PERCH_NONE },
		{ "scheduler", summary.scheduler == PERCH_PRIVATE_THREAD ?
				       PERCH_ATOM("private") :
				       PERCH_SMALL(summary.scheduler) },
		{ "priority", perch_atom_literal(priorities[summary.priority]) },
		{ "trap_exit", perch_bool(actor->flags & ACTOR_TRAPS_EXITS) },
		{ "reductions", perch_uint(heap, summary.reductions) },
		{ "mailbox_length", PERCH_SMALL(summary.mailbox_length) },
		{ "mailbox_limit", unless_zero(heap, limits.mailbox_length) },
		{ "refused", perch_uint(heap, summary.refused) },
		{ "memory", perch_uint(heap, summary.bytes) },
		{ "heap_limit", unless_zero(heap, limits.heap_bytes) },
		{ "link_count", PERCH_SMALL(actor->extra ? actor->extra->bonds.links : 0) },
		{ "links", peers.links },
		{ "monitors", peers.monitors },
		{ "monitored_by", peers.monitored_by },
	};
	perch_term terms[2 * ARRAY_SIZE(fields)];
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		terms[count] = perch_atom_literal(fields[i].key);
		terms[count + 1] = fields[i].value ?: PERCH_UNDEFINED;
		/* A full atom table leaves keys out. */
		count += terms[count] ? 2 : 0;
	}
	return perch_map_from(heap, terms, count);
}

static void answer(struct sched *sched, struct actor *actor, struct signal *signal)
{
	const struct envelope *asker = signal_envelope(signal);
	struct perch_heap heap;
	perch_term info;

	if (!actor) {
		actor_answer(sched, asker->from, asker->tag, -ESRCH, PERCH_NIL);
		return;
	}
	heap_init(&heap, &heap_default_ops, NULL, 0);
	info = describe(&heap, sched, actor);
	actor_answer(sched, asker->from, asker->tag, info ? 0 : -ENOMEM, info ?: PERCH_NIL);
	heap_reset(&heap);
}

static int ask(struct activation *act, perch_term pid, perch_term *info)
{
	struct envelope envelope = { .from = act->handle.pid, .to = pid, .tag = actor_expect(act) };
	int err = envelope.tag ? actor_post_action(activation_sched(act), SIGNAL_ACTION, answer,
						   envelope, PERCH_NIL) :
				 -ENOMEM;

	if (!err)
		return actor_await(act, PERCH_INFINITY, "inspect", info);
	actor_unexpect(act);
	return err;
}

static void locate(struct sched *sched __maybe_unused, struct actor *actor, void *where)
{
	sample_locate(actor, where);
}

struct frame_list {
	struct perch_actor *self;
	perch_term reversed;
};

static void add_frame(const char *text, void *context)
{
	struct frame_list *list = context;

	list->reversed = perch_cons(list->self, perch_string(list->self, text), list->reversed);
}

static perch_term stack_of(struct perch_actor *self, perch_term pid)
{
	struct frame_list list = { self, PERCH_NIL };
	struct whereabouts where;
	struct backtrace trace;

	if (actor_visit(self, pid, locate, &where) || !where.fiber)
		return PERCH_NIL;
	sample_take(&where, &trace);
	backtrace_describe(&trace, add_frame, &list);
	return perch_list_reverse(self, list.reversed);
}

int perch_info(struct perch_actor *self, perch_term target, perch_term *info)
{
	int err = actor_resolve(&target);
	perch_term map = PERCH_NONE;
	struct activation *act;

	if (err)
		return err;
	act = actor_enter(self);
	err = actor_return(act, ask(act, target, &map));
	if (!err && !act->fiber.stack && PERCH_ATOM("stack"))
		map = perch_map_put(self, map, PERCH_ATOM("stack"), stack_of(self, target));
	*info = err ? PERCH_NONE : map;
	return err ?: map ? 0 : -ENOMEM;
}
