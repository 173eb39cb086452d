/* Lines as the specifications of Graphite and InfluxDB give them. */
#include "engine/stream/row.h"
#include "net/text/line.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <string.h>

/* The readings as "name=value", the channel and the time; or the error. */
static const char *parsed(const char *given)
{
    static char text[QEST_MAX_LINE], out[1024];
    static qest_text_line line;
    static qest_error error;
    snprintf(text, sizeof text, "%s", given);
    if (!qest_line_parse(text, &line, &error)) {
        ck_assert_uint_eq(line.count, 0);
        return error.text;
    }
    FILE *file = fmemopen(out, sizeof out, "w");
    for (size_t i = 0; i < line.count; i++) {
        char name[QEST_MAX_NAME + 1];
        qest_line_name(&line, i, name);
        fprintf(file, "%s=%g|", name, line.fields[i].value);
    }
    fprintf(file, "%zu|%lld", line.channel, line.time == QEST_NO_TIME ? -1 : (long long)line.time);
    fclose(file);
    return out;
}

static const char *const good[][2] = {
    {"shed.temp 21", "shed.temp=21|0|-1"},
    {"  a\t-1.5e2   1700000000.123456789 ", "a=-150|0|1700000000123456789"},
    {"a nan -1", "a=nan|0|-1"},
    {"temp;site=farm;room=a=b 21 5", "temp.a=b.farm=21|0|5000000000"},
    {"a,b\\c 1", "a,b\\c=1|0|-1"},
    {"m,z=1,a=2 x=1,y=-2i,w=3u 1700000000000000001", "m.2.1.x=1|m.2.1.y=-2|m.2.1.w=3|0|1700000000000000001"},
    {"m value=T,off=false -5", "m=1|m.off=0|0|-5"},
    {"my\\ m\\,1,k\\ 1=v\\=\\ 2 f\\ \\=g=1", "my m,1.v= 2.f =g=1|0|-1"},
    {"m s=\"a, b=1 \\\" c\\\\\",x=2 7", "m.x=2|0|7"},
    {"m s=\"only\"", "0|-1"},
    {"tank,qest_channel=2 value=7", "tank=7|2|-1"},
    {"# m x=1", "0|-1"},
    {"", "0|-1"},
};

START_TEST(good_lines)
{
    ck_assert_str_eq(parsed(good[_i][0]), good[_i][1]);
}
END_TEST

static const char *const bad[][2] = {
    {"alone", "no value"},
    {"a 21,5", "not a number"},
    {"a 0x10", "not a number"},
    {"a 1 1700000000000", "time"},
    {"a 1 9999999999", "time"},
    {"a 1 2 3", "more after"},
    {"a* 1", "name"},
    {"a;b 1", "tag"},
    {"m,k= x=1", "tag"},
    {",k=v x=1", "empty"},
    {"m x=1,y=", "not a number"},
    {"m x=1,y", "KEY=VALUE"},
    {"m x=-1u", "not a number"},
    {"m x=\"open", "closing quote"},
    {"m x=\"a\"b", "more after"},
    {"m x=1 1.5", "time"},
    {"m x=1,a*=2", "name"},
    {"m,qest_channel=0 x=1", "qest_channel"},
};

START_TEST(bad_lines_name_their_cause)
{
    ck_assert_msg(strstr(parsed(bad[_i][0]), bad[_i][1]), "%s gave %s", bad[_i][0], parsed(bad[_i][0]));
}
END_TEST

START_TEST(long_names_are_refused_not_cut)
{
    char text[600];
    snprintf(text, sizeof text, "%0250d abcd=1", 0);
    ck_assert_ptr_nonnull(strstr(parsed(text), ".abcd=1"));
    snprintf(text, sizeof text, "%0250d abcde=1", 0);
    ck_assert_ptr_nonnull(strstr(parsed(text), "longer"));
    snprintf(text, sizeof text, "%0250d;a=%0250d;b=1 1", 0, 0);
    ck_assert_ptr_nonnull(strstr(parsed(text), "longer"));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("line");
    TCase *tests = test_case(suite, "lines");
    tcase_add_loop_test(tests, good_lines, 0, sizeof good / sizeof *good);
    tcase_add_loop_test(tests, bad_lines_name_their_cause, 0, sizeof bad / sizeof *bad);
    tcase_add_test(tests, long_names_are_refused_not_cut);
    return suite;
}
