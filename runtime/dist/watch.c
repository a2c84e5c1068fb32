/*
 * Looking at other nodes. A node monitor is an ordinary one of its net_kernel, with the node's name
 * for a tag: the actor withdraws it when it ends, and outbound.c keeps it off the wire.
 */
#include "dist/connection.h"

perch_term perch_node(void)
{
	return term_node_name();
}

perch_term perch_nodes(struct perch_actor *self)
{
	perch_term nodes = PERCH_NIL;

	for (struct peer *peer = peer_newest(); peer; peer = peer->older)
		if (peer_look(self, peer).state == PEER_UP)
			nodes = perch_cons(self, peer->name, nodes);
	return nodes;
}

int perch_node_ping(struct perch_actor *self, perch_term node, int64_t timeout_ms)
{
	int error = perch_call(self, STACK_TUPLE(PERCH_ATOM("net_kernel"), node),
			       STACK_TUPLE(PERCH_ATOM("is_auth"), perch_node()), timeout_ms, NULL);

	return error == -ESRCH ? -EHOSTUNREACH : error;
}

int perch_node_disconnect(struct perch_actor *self, perch_term node)
{
	struct peer_view view = peer_look(self, peer_find(node));

	if (view.state != PEER_UP)
		return -ENOTCONN;
	while (perch_send_exit(self, view.owner, PERCH_ATOM("closed")) == -ENOMEM)
		perch_sleep(self, 1);
	while (peer_look(self, peer_find(node)).owner == view.owner)
		perch_sleep(self, 1);
	return 0;
}

static void node_down(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct signal *notice;

	if (!actor || !actor_drop_bond(sched, actor, BOND_WATCHED, signal->term))
		return;
	notice = signal_new_vital(sched, SIGNAL_MESSAGE, NULL,
				  STACK_TUPLE(PERCH_ATOM("nodedown"), signal->term));
	if (notice)
		actor_enqueue(sched, actor, notice);
}

void dist_tell_node_down(struct sched *sched, perch_term pid, perch_term node)
{
	struct envelope envelope = {
		.from = PERCH_NIL, .to = pid, .tag = PERCH_NIL, .action = node_down
	};

	signal_notify(sched, SIGNAL_ACTION, &envelope, node);
}

static int set_monitor(struct sched *sched, struct actor *actor, perch_term node, bool on)
{
	struct envelope envelope = { .from = actor->pid,
				     .to = STACK_TUPLE(PERCH_ATOM("net_kernel"), node),
				     .tag = node };
	const struct remote_ops *remote = load_acquire(&actor_remote);
	int error = 0;

	actor_drop_bond(sched, actor, BOND_WATCHED, node);
	if (on)
		error = actor_add_bond(sched, actor, BOND_WATCHED, envelope.to, node, envelope.to);
	if (!error && remote)
		error = remote->send(sched, NULL, on ? SIGNAL_MONITOR : SIGNAL_DEMONITOR, &envelope,
				     PERCH_NIL);
	if (error)
		actor_drop_bond(sched, actor, BOND_WATCHED, node);
	else if (!remote)
		dist_tell_node_down(sched, actor->pid, node);
	return error;
}

int perch_monitor_node(struct perch_actor *self, perch_term node, bool on)
{
	struct activation *act;

	if (!perch_is_atom(node))
		return -EINVAL;
	if (node == perch_node())
		return 0;
	act = actor_enter(self);
	return actor_return(act, set_monitor(activation_sched(act), act->actor, node, on));
}
