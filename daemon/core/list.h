/* Doubly linked rings, with the links inside the members. */
#ifndef QEST_LIST_H
#define QEST_LIST_H

#include <stdbool.h>
#include <stddef.h>

#define qest_owner_of(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))

/* A head, or a member. Either starts with qest_list_init, and points at itself while it is alone. */
typedef struct qest_list {
    struct qest_list *next, *previous;
} qest_list;

static inline void qest_list_init(qest_list *list)
{
    list->next = list->previous = list;
}

static inline bool qest_list_alone(const qest_list *list)
{
    return list->next == list;
}

static inline void qest_list_remove(qest_list *member)
{
    member->previous->next = member->next;
    member->next->previous = member->previous;
    qest_list_init(member);
}

/* Moves a member from wherever it is to the end. */
static inline void qest_list_append(qest_list *head, qest_list *member)
{
    qest_list_remove(member);
    member->next = head;
    member->previous = head->previous;
    head->previous->next = member;
    head->previous = member;
}

/* Takes the first member off, or returns NULL. */
static inline qest_list *qest_list_pop(qest_list *head)
{
    qest_list *first = head->next;
    if (first == head)
        return NULL;
    head->next = first->next;
    first->next->previous = head;
    qest_list_init(first);
    return first;
}

/* Moves all of `from` to the head `to`, which need not be initialised. */
static inline void qest_list_take(qest_list *to, qest_list *from)
{
    qest_list_init(to);
    qest_list_append(from, to);
    qest_list_remove(from);
}

#endif
