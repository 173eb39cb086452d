#include "proto/frame.h"
#include "tests/unit/suite.h"

#include <qest.pb-c.h>
#include <stdlib.h>

enum { LIMIT = 1 << 20 };

/* Request{id: 7, hello: {version: 1}}, written out from the protobuf encoding rules. */
static const uint8_t hello_frame[] = {0, 0, 0, 6, 0x08, 7, 0x12, 2, 0x08, 1};

static qest_buffer buffer;
static qest_decoder decoder;
static ProtobufCMessage *message;

static void release(void)
{
    qest_buffer_free(&buffer);
    qest_decoder_free(&decoder);
}

static qest_frame_result decode(size_t limit)
{
    return qest_frame_decode(&decoder, &buffer, limit, &qest__v1__request__descriptor, &message);
}

static void expect_hello(void)
{
    ck_assert_int_eq(decode(LIMIT), QEST_FRAME_MESSAGE);
    ck_assert_uint_eq(((Qest__V1__Request *)message)->id, 7);
    ck_assert_uint_eq(((Qest__V1__Request *)message)->hello->version, 1);
}

START_TEST(encodes_the_documented_bytes)
{
    Qest__V1__Hello hello = QEST__V1__HELLO__INIT;
    hello.version = 1;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.id = 7;
    request.body_case = QEST__V1__REQUEST__BODY_HELLO;
    request.hello = &hello;
    ck_assert(qest_frame_encode(&buffer, &request.base));
    ck_assert_uint_eq(qest_buffer_size(&buffer), sizeof hello_frame);
    ck_assert_mem_eq(buffer.bytes, hello_frame, sizeof hello_frame);
}
END_TEST

START_TEST(frames_split_and_join_at_any_byte)
{
    for (size_t cut = 0; cut < sizeof hello_frame; cut++) {
        qest_buffer_append(&buffer, hello_frame, sizeof hello_frame);
        qest_buffer_append(&buffer, hello_frame, cut);
        expect_hello();
        ck_assert_int_eq(decode(LIMIT), QEST_FRAME_INCOMPLETE);
        qest_buffer_append(&buffer, hello_frame + cut, sizeof hello_frame - cut);
        expect_hello();
        ck_assert_uint_eq(qest_buffer_size(&buffer), 0);
    }
}
END_TEST

START_TEST(the_header_alone_shows_a_frame_too_large)
{
    qest_buffer_append(&buffer, hello_frame, QEST_FRAME_HEADER);
    ck_assert_int_eq(decode(5), QEST_FRAME_TOO_LARGE);
    ck_assert_int_eq(decode(6), QEST_FRAME_INCOMPLETE);
}
END_TEST

START_TEST(a_malformed_frame_is_taken)
{
    qest_buffer_append(&buffer, (uint8_t[]){0, 0, 0, 2, 0x12, 9}, 6);
    qest_buffer_append(&buffer, hello_frame, sizeof hello_frame);
    ck_assert_int_eq(decode(LIMIT), QEST_FRAME_MALFORMED);
    expect_hello();
}
END_TEST

/* Real names fit the arena. Empty ones take 2 bytes on the wire and dozens in memory, and do not. */
START_TEST(decoding_has_a_memory_cap)
{
    enum { NAMES = 40000 };
    static Qest__V1__Name *names[NAMES];
    Qest__V1__Name name = QEST__V1__NAME__INIT;
    name.number = _i;
    name.name = (ProtobufCBinaryData){_i, (uint8_t *)"a"};
    for (size_t i = 0; i < NAMES; i++)
        names[i] = &name;
    Qest__V1__Readings readings = QEST__V1__READINGS__INIT;
    readings.n_names = NAMES;
    readings.names = names;
    ck_assert(qest_frame_encode(&buffer, &readings.base));
    ck_assert_int_eq(qest_frame_decode(&decoder, &buffer, LIMIT, readings.base.descriptor, &message),
                     _i ? QEST_FRAME_MESSAGE : QEST_FRAME_TOO_COSTLY);
}
END_TEST

START_TEST(a_buffer_is_a_queue_of_bounded_size)
{
    unsigned seed = 1;
    uint8_t written = 0, taken = 0, chunk[200];
    for (int turn = 0; turn < 3000; turn++) {
        size_t size = rand_r(&seed) % sizeof chunk, kept = rand_r(&seed) % 500;
        for (size_t i = 0; i < size; i++)
            chunk[i] = written++;
        ck_assert(qest_buffer_append(&buffer, chunk, size));
        while (qest_buffer_size(&buffer) > kept)
            if (buffer.bytes[buffer.start++] != taken++)
                ck_abort_msg("a byte changed in turn %d", turn);
    }
    ck_assert_uint_lt(buffer.capacity, 4096);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("frame");
    TCase *tests = test_case(suite, "frame");
    tcase_add_checked_fixture(tests, NULL, release);
    tcase_add_test(tests, encodes_the_documented_bytes);
    tcase_add_test(tests, frames_split_and_join_at_any_byte);
    tcase_add_test(tests, the_header_alone_shows_a_frame_too_large);
    tcase_add_test(tests, a_malformed_frame_is_taken);
    tcase_add_loop_test(tests, decoding_has_a_memory_cap, 0, 2);
    tcase_add_test(tests, a_buffer_is_a_queue_of_bounded_size);
    return suite;
}
