/* The tags that the stream table gives to names. */
#include "core/table.h"
#include "engine/estimate/random.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <string.h>

static qest_table table;

static void open_table(void)
{
    const char *text = "models: {room: {kind: level, q: 1, R: 1, quantizer: {step: 1}}}\n"
                       "streams: [{match: '*', model: room}]\n";
    qest_error error;
    qest_config *config = qest_config_parse("test", text, strlen(text), &error);
    ck_assert_msg(config, "%s", error.text);
    ck_assert(qest_table_init(&table, config, qest_workers_new(NULL, 1, NULL, NULL)));
}

static void close_table(void)
{
    qest_workers_close(table.workers);
    qest_table_free(&table);
}

static qest_entry *new_name(void)
{
    static unsigned count;
    char name[16];
    return qest_table_acquire(&table, name, (size_t)snprintf(name, sizeof name, "%u", count++));
}

static size_t lowest_free_tag(void)
{
    size_t tag = 0;
    while (tag < table.tag_count && table.by_tag[tag])
        tag++;
    return tag;
}

START_TEST(a_name_takes_the_lowest_free_tag)
{
    qest_entry *held[200] = {0};
    for (uint64_t turn = 0; turn < 20000; turn++) {
        qest_entry **place = &held[qest_random_scramble(turn) % 200];
        if (*place) {
            qest_table_release(&table, *place);
            *place = NULL;
        } else {
            size_t lowest = lowest_free_tag();
            *place = new_name();
            ck_assert_uint_eq((*place)->tag, lowest);
        }
    }
}
END_TEST

START_TEST(restored_streams_keep_their_tags_and_the_gaps_are_filled)
{
    qest_entry *entry = new_name();
    ck_assert_uint_eq(qest_table_create(&table, entry), QEST_ACCEPTED);
    uint8_t snapshot[4096];
    ck_assert_uint_le(qest_stream_save_bound(entry->stream), sizeof snapshot);
    const uint8_t *end = qest_stream_save(entry->stream, snapshot);
    for (size_t tag = 2; tag <= 5; tag += 3) {
        uint8_t name = (uint8_t)('a' + tag);
        qest_saved_stream saved = {{&name, &name + 1, false}, {snapshot, end, false}, 1, 1, tag};
        bool stale = false;
        qest_error error;
        entry = qest_table_restore(&table, &saved, &stale, &error);
        ck_assert_msg(entry, "%s", error.text);
        ck_assert_uint_eq(entry->tag, tag);
    }
    const uint32_t expected[] = {1, 3, 4, 6};
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++)
        ck_assert_uint_eq(new_name()->tag, expected[i]);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("stream table");
    TCase *tags = test_case(suite, "tags");
    tcase_add_checked_fixture(tags, open_table, close_table);
    tcase_add_test(tags, a_name_takes_the_lowest_free_tag);
    tcase_add_test(tags, restored_streams_keep_their_tags_and_the_gaps_are_filled);
    return suite;
}
