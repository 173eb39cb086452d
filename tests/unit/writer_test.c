#include "client/table/writer.h"
#include "suite.h"

#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *const COLUMNS[] = {"name", "value", "count"};
static qest_error error;
static qest_rows rows;

/* Check runs each test in a process of its own. */
static void redirect_output(int descriptor)
{
    ck_assert_int_eq(dup2(descriptor, STDOUT_FILENO), STDOUT_FILENO);
    close(descriptor);
}

static void capture_output(void)
{
    redirect_output(memfd_create("output", 0));
}

static void free_rows(void)
{
    qest_rows_free(&rows);
}

static const char *written(void)
{
    static char text[1 << 16];
    ssize_t size = pread(STDOUT_FILENO, text, sizeof text - 1, 0);
    text[size < 0 ? 0 : size] = '\0';
    return text;
}

static void close_and_expect(qest_writer *writer, const char *expected)
{
    ck_assert(qest_writer_close(writer, &error));
    ck_assert_str_eq(written(), expected);
}

static void write_row(qest_writer *writer, const char *name, double value, uint64_t count)
{
    qest_writer_text(writer, name);
    qest_writer_number(writer, value);
    qest_writer_count(writer, count);
    qest_writer_end_row(writer);
}

static qest_row *make_row(uint8_t states, uint8_t channels, const double *values, size_t size)
{
    qest_row *row = qest_rows_add(&rows, sizeof *row + size);
    *row = (qest_row){.index = 7,
                      .time = 1500000000,
                      .lag = 2,
                      .size = row->size,
                      .kind = QEST_SMOOTHED,
                      .states = states,
                      .channels = channels};
    memcpy(row->values, values, size);
    return row;
}

/* A full row with two quantiles and a component, a narrower one, and one with no estimate. */
static qest_writer *write_estimates(qest_format format)
{
    static const double levels[] = {0.05, 0.5};
    static const double full[] = {1, 2, 4, 0.5, 0.5, 9, 8, 2, 1, -2, 1, -3, 2, 1, 1, 2, 4, 0.5, 0.5, 9};
    static const double narrow[] = {0.1, 0.25, 3}, none[] = {NAN};
    qest_writer *writer = qest_writer_new_estimates(format, &(qest_estimate_columns){2, 1, 2, levels, true});
    qest_writer_estimate(writer, "a", make_row(2, 1, full, sizeof full));
    qest_writer_estimate(writer, "b", make_row(1, 1, narrow, sizeof narrow));
    qest_row *missing = make_row(0, 1, none, sizeof none);
    missing->status = QEST_MISSING;
    missing->time = QEST_NO_TIME;
    qest_writer_estimate(writer, "c", missing);
    return writer;
}

START_TEST(estimates_as_csv)
{
    close_and_expect(
        write_estimates(QEST_FORMAT_AUTO),
        "stream,kind,index,time,lag,status,x1,x2,sd1,sd2,y,x1_q0.05,x1_q0.5,x2_q0.05,x2_q0.5,components\n"
        "a,smoothed,7,1.5,2,ok,1,2,2,3,8,-2,1,-3,2,"
        "\"[{\"\"weight\"\":1,\"\"mean\"\":[1,2],\"\"covariance\"\":[[4,0.5],[0.5,9]]}]\"\n"
        "b,smoothed,7,1.5,2,ok,0.1,,0.5,,3,,,,,\n"
        "c,smoothed,7,,2,missing,,,,,,,,,,\n");
}
END_TEST

START_TEST(estimates_as_json)
{
    ck_assert(qest_writer_close(write_estimates(QEST_FORMAT_JSONL), &error));
    ck_assert_ptr_nonnull(
        strstr(written(),
               "{\"stream\":\"a\",\"kind\":\"smoothed\",\"index\":7,\"time\":1.5,\"lag\":2,\"status\":\"ok\","
               "\"x1\":1,\"x2\":2,\"sd1\":2,\"sd2\":3,\"y\":8,\"x1_q0.05\":-2,\"x1_q0.5\":1,\"x2_q0.05\":-3,"
               "\"x2_q0.5\":2,\"covariance\":[[4,0.5],[0.5,9]],"
               "\"components\":[{\"weight\":1,\"mean\":[1,2],\"covariance\":[[4,0.5],[0.5,9]]}]}\n"));
    ck_assert_ptr_nonnull(strstr(written(), "\"time\":null,\"lag\":2,\"status\":\"missing\",\"x1\":null,"));
    ck_assert_ptr_nonnull(strstr(written(), "\"covariance\":null,\"components\":null}\n"));
}
END_TEST

START_TEST(table_shows_the_digits_that_are_known)
{
    static const double pressure[] = {101325.1234, 1e-4, 101325.25};
    qest_writer *writer =
        qest_writer_new_estimates(QEST_FORMAT_TABLE, &(qest_estimate_columns){.states = 1, .channels = 1});
    qest_writer_estimate(writer, "air", make_row(1, 1, pressure, sizeof pressure));
    close_and_expect(writer, "stream  kind      index  time  lag  status       x1      sd1        y\n"
                             "air     smoothed      7   1.5    2  ok      101325.1234  0.01  101325.25\n");
}
END_TEST

START_TEST(csv_has_a_header_without_rows)
{
    close_and_expect(
        qest_writer_new_estimates(QEST_FORMAT_CSV, &(qest_estimate_columns){.states = 1, .channels = 2}),
        "stream,kind,index,time,lag,status,x1,sd1,y1,y2\n");
}
END_TEST

START_TEST(text_stays_text)
{
    static const struct {
        const char *text, *csv, *json;
    } cases[] = {
        {"=1+1", "'=1+1", "=1+1"},
        {"+1", "'+1", "+1"},
        {"-a", "'-a", "-a"},
        {"@a", "'@a", "@a"},
        {" =a", "\"' =a\"", " =a"},
        {"a;=b", "\"a;=b\"", "a;=b"},
        {"\t=a", "\\x09=a", "\\u0009=a"},
        {"\r=a", "\\x0d=a", "\\u000d=a"},
        {"a,\"b\"\\", "\"a,\"\"b\"\"\\\"", "a,\\\"b\\\"\\\\"},
        {"\033[2J\xc2\x9b\x7f", "\\x1b[2J\\x9b\\x7f", "\\u001b[2J\\u009b\\u007f"},
        {"°C \xff\xe2\x82", "°C \\xff\\xe2\\x82", "°C \\ufffd\\ufffd\\ufffd"},
    };
    for (size_t i = 0; i < 2 * sizeof cases / sizeof *cases; i++) {
        capture_output();
        qest_writer *writer = qest_writer_new(i % 2 ? QEST_FORMAT_JSONL : QEST_FORMAT_CSV, 3, COLUMNS);
        write_row(writer, cases[i / 2].text, -1.5, UINT64_MAX);
        char expected[256];
        snprintf(expected, sizeof expected,
                 i % 2 ? "{\"name\":\"%s\",\"value\":-1.5,\"count\":18446744073709551615}\n"
                       : "name,value,count\n%s,-1.5,18446744073709551615\n",
                 i % 2 ? cases[i / 2].json : cases[i / 2].csv);
        close_and_expect(writer, expected);
    }
}
END_TEST

START_TEST(table_lines_up_as_it_streams)
{
    qest_writer *writer = qest_writer_new(QEST_FORMAT_TABLE, 3, COLUMNS);
    write_row(writer, "温度", -10.5, 1);
    write_row(writer, "\033", 1.0 / 3, 20);
    ck_assert(qest_writer_flush(writer, &error));
    ck_assert_ptr_nonnull(strstr(written(), "0.333333"));
    write_row(writer, "é", NAN, 3);
    ck_assert(qest_writer_flush(writer, &error));
    write_row(writer, "longer", 2, 4);
    close_and_expect(writer, "name    value     count\n"
                             "温度  -10.5           1\n"
                             "\\x1b    0.333333     20\n"
                             "é                     3\n"
                             "\n"
                             "name      value     count\n"
                             "longer    2             4\n");
}
END_TEST

START_TEST(long_table_has_one_heading)
{
    qest_writer *writer = qest_writer_new(QEST_FORMAT_TABLE, 3, COLUMNS);
    for (uint64_t i = 0; i < 1000; i++)
        write_row(writer, "a", 1, i);
    ck_assert(qest_writer_close(writer, &error));
    ck_assert_uint_eq(strlen(written()), 1001 * strlen("name  value  count\n"));
}
END_TEST

START_TEST(full_disk_is_an_error)
{
    redirect_output(open("/dev/full", O_WRONLY));
    qest_writer *writer = qest_writer_new(QEST_FORMAT_CSV, 3, COLUMNS);
    ck_assert(!qest_writer_flush(writer, &error));
    ck_assert(!qest_writer_close(writer, &error));
    ck_assert_str_eq(error.text, "cannot write to standard output: No space left on device");
}
END_TEST

START_TEST(closed_pipe_ends_the_process)
{
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    close(ends[0]);
    redirect_output(ends[1]);
    signal(SIGPIPE, SIG_IGN);
    qest_writer_close(qest_writer_new(QEST_FORMAT_CSV, 3, COLUMNS), &error);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("writer");
    TCase *tests = test_case(suite, "formats");
    tcase_add_checked_fixture(tests, capture_output, free_rows);
    tcase_add_test(tests, estimates_as_csv);
    tcase_add_test(tests, estimates_as_json);
    tcase_add_test(tests, table_shows_the_digits_that_are_known);
    tcase_add_test(tests, csv_has_a_header_without_rows);
    tcase_add_test(tests, text_stays_text);
    tcase_add_test(tests, table_lines_up_as_it_streams);
    tcase_add_test(tests, long_table_has_one_heading);
    tcase_add_test(tests, full_disk_is_an_error);
    tcase_add_test_raise_signal(tests, closed_pipe_ends_the_process, SIGPIPE);
    return suite;
}
