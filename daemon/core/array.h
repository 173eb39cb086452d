/* Growing a plain array. */
#ifndef QEST_ARRAY_H
#define QEST_ARRAY_H

#include <stdbool.h>
#include <stddef.h>

bool qest_array_grow(void *pointer_to_items, size_t *capacity, size_t count, size_t item_size);

/* Makes `items` hold at least `count`, or leaves it as it was and gives false. New items are not cleared. */
#define qest_array_reserve(items, capacity, count)                                                           \
    ((count) <= (capacity) || qest_array_grow(&(items), &(capacity), count, sizeof(__typeof__(*(items)))))

#endif
