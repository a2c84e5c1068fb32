/* Intrusive circular doubly linked lists. */
#ifndef OS_LIST_H
#define OS_LIST_H

#include "os/compiler.h"

struct list_head {
	struct list_head *next, *prev;
};

#define LIST_HEAD_INIT(name)     \
	{                        \
		&(name), &(name) \
	}

static inline void list_init(struct list_head *head)
{
	head->next = head;
	head->prev = head;
}

static inline bool list_empty(const struct list_head *head)
{
	return head->next == head;
}

/* Inserts @node after @position, which may be the head. */
static inline void list_add(struct list_head *node, struct list_head *position)
{
	struct list_head *next = position->next;

	node->next = next;
	node->prev = position;
	next->prev = node;
	position->next = node;
}

static inline void list_add_tail(struct list_head *node, struct list_head *head)
{
	list_add(node, head->prev);
}

static inline void list_del(struct list_head *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
}

static inline void list_del_init(struct list_head *node)
{
	list_del(node);
	list_init(node);
}

/* Moves every node of @from to the end of @to. */
static inline void list_splice_tail(struct list_head *from, struct list_head *to)
{
	if (list_empty(from))
		return;
	from->next->prev = to->prev;
	to->prev->next = from->next;
	from->prev->next = to;
	to->prev = from->prev;
	list_init(from);
}

#define list_entry(node, type, member) container_of(node, type, member)
#define list_first_entry(head, type, member) list_entry((head)->next, type, member)
#define list_next_entry(pos, member) list_entry((pos)->member.next, typeof(*(pos)), member)

#define list_for_each_entry(pos, head, member)                                                 \
	for ((pos) = list_first_entry(head, typeof(*(pos)), member); &(pos)->member != (head); \
	     (pos) = list_next_entry(pos, member))

/* The body may remove @pos. */
#define list_for_each_entry_safe(pos, following, head, member)       \
	for ((pos) = list_first_entry(head, typeof(*(pos)), member), \
	    (following) = list_next_entry(pos, member);              \
	     &(pos)->member != (head);                               \
	     (pos) = (following), (following) = list_next_entry(pos, member))

#endif
