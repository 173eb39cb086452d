/* Rows of any shape come back from chunks as they went in. */
#include "backend/chunk.h"
#include "engine/estimate/random.h"
#include "suite.h"

#include <math.h>

static void fill_values(qest_row *row, uint64_t bits)
{
    size_t n = row->states;
    for (size_t i = 0; i < n; i++) {
        row->values[i] = (double)(int64_t)qest_random_mix(bits, i) / 3;
        for (size_t j = 0; j < n; j++)
            row->values[n + i * n + j] = ldexp(row->values[0], (int)(i + j));
    }
    const double readings[] = {0.0, -0.0, NAN, 21};
    for (size_t i = 0; i < row->channels; i++)
        row->values[n + n * n + i] = readings[(bits >> 40) % 4];
}

/* Stretches of one shape and a steady pace, broken by gaps in the index and by times from the whole range. */
static qest_rows random_rows(uint64_t seed, size_t count)
{
    qest_rows rows = {0};
    qest_row head = {0};
    ck_assert(qest_rows_reserve(&rows, sizeof head) && rows.bytes);
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = qest_random_mix(seed, i), shape = qest_random_mix(seed + 99, i / 50);
        head.index += bits % 16 ? 1 : bits >> 44 | 1;
        head.time = (int64_t)(bits % 7 ? (uint64_t)head.time + 1000 : bits % 5 ? bits : UINT64_C(1) << 63);
        head.kind = bits >> 8 & 1;
        head.status = (uint8_t)((bits >> 16) % 3);
        head.lag = (uint32_t)(i / 100);
        head.states = (uint8_t)(shape % 5);
        head.channels = (uint8_t)(1 + shape / 5 % 3);
        head.size = (uint32_t)qest_row_size(head.states, head.channels);
        qest_row *row = qest_rows_add(&rows, head.size);
        ck_assert_ptr_nonnull(row);
        *row = head;
        fill_values(row, bits);
    }
    return rows;
}

static qest_chunk *pack(const qest_rows *rows)
{
    qest_chunk *chunks = NULL;
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row));)
        ck_assert(qest_chunk_add(&chunks, row) && chunks->capacity - chunks->size >= 8);
    return qest_chunk_reverse(chunks);
}

START_TEST(rows_come_back_in_pages)
{
    qest_rows rows = random_rows((uint64_t)_i, 3000), found = {0};
    qest_chunk *chunks = pack(&rows);
    ck_assert_ptr_nonnull(chunks->earlier);
    qest_history_search search = {.range = qest_history_all(), .rows = &found, .full = true};
    search.range.limit = 701;
    size_t pages = 0;
    for (; search.full; pages++) {
        search.full = false;
        search.count = 0;
        for (const qest_chunk *chunk = chunks; chunk; chunk = chunk->earlier)
            ck_assert(qest_chunk_search(chunk->bytes, chunk->size, &search));
    }
    ck_assert_uint_eq(pages, 5);
    ck_assert(found.used == rows.used && memcmp(found.bytes, rows.bytes, rows.used) == 0);
    qest_chunk_free_list(chunks);
    qest_rows_free(&rows);
    qest_rows_free(&found);
}
END_TEST

START_TEST(a_cut_chunk_is_refused_unless_it_ends_with_a_row)
{
    qest_rows rows = random_rows((uint64_t)_i, 20), found = {0};
    qest_chunk *chunk = pack(&rows);
    size_t whole = 0;
    for (size_t size = 1; size <= chunk->size; size++) {
        qest_history_search search = {.range = qest_history_all(), .rows = &found};
        found.used = 0;
        whole += qest_chunk_search(chunk->bytes, size, &search);
        ck_assert_uint_eq(search.count, whole);
    }
    ck_assert_uint_eq(whole, 20);
    qest_chunk_free_list(chunk);
    qest_rows_free(&rows);
    qest_rows_free(&found);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("chunk");
    TCase *tests = test_case(suite, "chunk");
    tcase_add_loop_test(tests, rows_come_back_in_pages, 0, 4);
    tcase_add_loop_test(tests, a_cut_chunk_is_refused_unless_it_ends_with_a_row, 0, 4);
    return suite;
}
