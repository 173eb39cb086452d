/* The rows that a chunk of history yields, even a damaged one, come back the same when packed again.
 * Input: the chunk. */
#include "backend/chunk.h"

#include "tests/fuzz/targets.h"

/* Packing takes the indexes that a stream can reach. */
static qest_history_search search_all(qest_rows *rows)
{
    qest_history_search search = {.range = qest_history_all(), .rows = rows};
    search.range.to_index = INT64_MAX;
    return search;
}

int fuzz_chunk(const uint8_t *bytes, size_t size)
{
    qest_rows found = {0}, again = {0};
    qest_history_search search = search_all(&found);
    qest_chunk_search(bytes, size, &search);

    qest_chunk *chunks = NULL;
    for (const qest_row *row = NULL; (row = qest_rows_next(&found, row));)
        REQUIRE(qest_chunk_add(&chunks, row));
    chunks = qest_chunk_reverse(chunks);
    search = search_all(&again);
    for (const qest_chunk *chunk = chunks; chunk; chunk = chunk->earlier)
        REQUIRE(qest_chunk_search(chunk->bytes, chunk->size, &search));
    REQUIRE(found.used == again.used);
    REQUIRE(found.used == 0 ||
            (found.bytes && again.bytes && memcmp(found.bytes, again.bytes, found.used) == 0));

    qest_chunk_free_list(chunks);
    qest_rows_free(&again);
    qest_rows_free(&found);
    return 0;
}
