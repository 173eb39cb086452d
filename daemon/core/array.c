#include "core/array.h"

#include <stdlib.h>
#include <string.h>

bool qest_array_grow(void *pointer_to_items, size_t *capacity, size_t count, size_t item_size)
{
    size_t grown = count > 2 * *capacity ? count : 2 * *capacity;
    void *items = NULL;
    memcpy(&items, pointer_to_items, sizeof items);
    items = reallocarray(items, grown, item_size);
    if (!items)
        return false;
    memcpy(pointer_to_items, &items, sizeof items);
    *capacity = grown;
    return true;
}
