#include "net/http/request.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <string.h>

#define LINE "GET / HTTP/1.1\r\nHost: h\r\n"

static char head[1024];

static qest_http_request parse(const char *text)
{
    size_t size = strlen(text);
    ck_assert_uint_eq(qest_http_head_size(text, size), size);
    memcpy(head, text, size + 1);
    qest_http_request request;
    qest_http_parse(head, size, &request);
    return request;
}

START_TEST(a_head_is_whole_only_at_its_last_byte)
{
    static const char *const heads[] = {LINE "A:\r\n\r\n", "GET / HTTP/1.0\n\n",
                                        "GET / HTTP/1.0\r\nA: b\n\r\n"};
    char two[256];
    size_t size = strlen(heads[_i]);
    snprintf(two, sizeof two, "%s%s", heads[_i], heads[_i]);
    for (size_t cut = 0; cut <= 2 * size; cut++)
        ck_assert_uint_eq(qest_http_head_size(two, cut), cut < size ? 0 : size);
    qest_http_request request;
    qest_http_parse(two, size, &request);
    ck_assert_ptr_null(request.fault);
    ck_assert_str_eq(two + size, heads[_i]);
}
END_TEST

START_TEST(the_query_is_decoded_and_the_path_is_not)
{
    qest_http_request request = parse(
        "BREW  /a b%2F+\xc3\xa9?k%65y=a+b%2B%26&&empty=&bare&odd=%4%zz%=? HTTP/1.1\r\nhOST:\th\r\n\r\n");
    ck_assert_ptr_null(request.fault);
    ck_assert_str_eq(request.method, "BREW");
    ck_assert_str_eq(request.path, "/a b%2F+\xc3\xa9");
    ck_assert_str_eq(request.host, "h");
    ck_assert_uint_eq(request.parameter_count, 4);
    ck_assert_str_eq(qest_http_parameter(&request, "key"), "a b+&");
    ck_assert_str_eq(qest_http_parameter(&request, "odd"), "%4%zz%=?");
    ck_assert(!qest_http_parameter(&request, "empty") && !qest_http_parameter(&request, "bare"));
}
END_TEST

static const struct {
    const char *head, *token;
    bool last, has_body;
} sound[] = {
    {LINE "\r\n", "", false, false},
    {LINE "Authorization: bearer   a b\r\n\r\n", "a b", false, false},
    {LINE "Empty:\r\nAuthorization: Bearer t\nEmpty:\n\n", "t", false, false},
    {"GET / HTTP/1.1\r\nHost:\r\nAuthorization: Bearer t\r\n\r\n", "t", false, false},
    {LINE "Authorization: Basic YTpi\r\n\r\n", "b", false, false},
    {LINE "Authorization: Basic OmI6Yw==\r\n\r\n", "b:c", false, false},
    {LINE "Authorization: Basic YWJj\r\n\r\n", "", false, false},
    {LINE "Authorization: Basic YTp\r\n\r\n", "", false, false},
    {LINE "Authorization: Basic YT*i\r\n\r\n", "", false, false},
    {LINE "Authorization-Not: Bearer t\r\nCookie: \xff\"\r\n\r\n", "", false, false},
    {LINE "Connection: keep-alive, Close\r\n\r\n", "", true, false},
    {LINE "Connection: Upgrade\r\nUpgrade: h2c\r\n\r\n", "", false, false},
    {"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", "", true, false},
    {LINE "Content-Length: 0\r\n\r\n", "", false, false},
    {LINE "content-length: 5\r\n\r\n", "", false, true},
    {LINE "Transfer-Encoding: chunked\r\n\r\n", "", false, true},
};

START_TEST(headers_are_understood)
{
    qest_http_request request = parse(sound[_i].head);
    ck_assert_pstr_eq(request.fault, NULL);
    ck_assert_str_eq(request.token, sound[_i].token);
    ck_assert(request.last == sound[_i].last && request.has_body == sound[_i].has_body);
}
END_TEST

static const char *const faulty[][2] = {
    {"GET /\r\n\r\n", "well-formed"},
    {"GET  HTTP/1.0\r\n\r\n", "well-formed"},
    {" / HTTP/1.0\r\n\r\n", "well-formed"},
    {"GET / HTTP/2.0\r\nHost: h\r\n\r\n", "well-formed"},
    {"GET / HTTP/1.\r\nHost: h\r\n\r\n", "well-formed"},
    {"GET / HTTP/1.1\r\n\r\n", "no Host"},
    {"GET /?a=%00 HTTP/1.0\r\n\r\n", "%00"},
    {LINE "host: h\r\n\r\n", "two Host"},
    {LINE "A : b\r\n\r\n", "space"},
    {LINE "A: b\r\n\tc\r\n\r\n", "folded"},
    {LINE "A: b\rContent-Length: 5\r\n\r\n", "well-formed"},
    {LINE "Content-Length: -1\r\n\r\n", "well-formed"},
    {LINE "Content-Length: 99999999999999999999\r\n\r\n", "well-formed"},
    {LINE "Content-Length: 0\r\nContent-Length: 5\r\n\r\n", "well-formed"},
    {LINE "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n", "well-formed"},
};

START_TEST(faults_are_named)
{
    const char *fault = parse(faulty[_i][0]).fault;
    ck_assert_msg(fault && strstr(fault, faulty[_i][1]), "%s", fault ? fault : "accepted");
}
END_TEST

static int add_to_body(http_parser *parser, const char *bytes, size_t size)
{
    memcpy(strchr(parser->data, 0), bytes, size);
    return 0;
}

static int mark_end(http_parser *parser)
{
    return add_to_body(parser, "|", 1);
}

START_TEST(the_parser_can_go_on_into_a_body)
{
    static const char *const requests[][2] = {
        {LINE "Content-Length: 7\r\n\r\n", "t v=1\r\n"},
        {LINE "Transfer-Encoding: chunked\r\n\r\n", "2\r\nt \r\n5;x=y\r\nv=1\r\n\r\n0\r\nTrailer: t\r\n\r\n"},
    };
    const http_parser_settings callbacks = {.on_body = add_to_body, .on_message_complete = mark_end};
    http_parser parser = parse(requests[_i][0]).parser;
    char body[64] = "";
    parser.data = body;
    for (const char *at = requests[_i][1]; *at; at++)
        ck_assert_uint_eq(http_parser_execute(&parser, &callbacks, at, 1), 1);
    ck_assert_str_eq(body, "t v=1\r\n|");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("request");
    TCase *tests = test_case(suite, "heads");
    tcase_add_loop_test(tests, a_head_is_whole_only_at_its_last_byte, 0, 3);
    tcase_add_test(tests, the_query_is_decoded_and_the_path_is_not);
    tcase_add_loop_test(tests, headers_are_understood, 0, sizeof sound / sizeof *sound);
    tcase_add_loop_test(tests, faults_are_named, 0, sizeof faulty / sizeof *faulty);
    tcase_add_loop_test(tests, the_parser_can_go_on_into_a_body, 0, 2);
    return suite;
}
