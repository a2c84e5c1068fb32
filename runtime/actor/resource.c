/* An actor's list of resources: the newest first, and the late ones last. */
#include "actor/resource.h"

#include <errno.h>

#include "sched/stack.h"

int actor_add_resource(struct actor *actor, struct actor_resource *resource)
{
	if (!actor_extra(actor))
		return -ENOMEM;
	resource->late = false;
	list_add(&resource->node, &actor->extra->resources);
	return 0;
}

int actor_add_late_resource(struct actor *actor, struct actor_resource *resource)
{
	if (!actor_extra(actor))
		return -ENOMEM;
	resource->late = true;
	list_add_tail(&resource->node, &actor->extra->resources);
	return 0;
}

struct actor_resource *actor_find_late_resource(
	struct actor *actor, void (*release)(struct sched *sched, struct actor *actor,
					     struct actor_resource *resource, perch_term reason))
{
	struct list_head *resources = actor->extra ? &actor->extra->resources : NULL;

	for (struct list_head *node = resources ? resources->prev : NULL; node != resources;
	     node = node->prev) {
		struct actor_resource *resource = list_entry(node, struct actor_resource, node);

		if (!resource->late)
			break;
		if (resource->release == release)
			return resource;
	}
	return NULL;
}

void actor_release_resources(struct sched *sched, struct actor *actor, bool late_ones_too,
			     perch_term reason)
{
	struct list_head *resources = &actor->extra->resources;

	while (!list_empty(resources)) {
		struct actor_resource *resource = list_first_entry(resources, struct actor_resource,
								   node);

		if (resource->late && !late_ones_too)
			return;
		list_del_init(&resource->node);
		resource->release(sched, actor, resource, reason);
	}
}

void activation_release_frames(struct activation *act, perch_term reason)
{
	struct actor_resource *resource, *following;

	list_for_each_entry_safe(resource, following, &act->actor->extra->resources, node) {
		if ((uintptr_t)resource - (uintptr_t)act->fiber.stack >= stack_size())
			continue;
		list_del_init(&resource->node);
		resource->release(activation_sched(act), act->actor, resource, reason);
	}
}
