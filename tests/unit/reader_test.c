/* Reads small files and pipes, and compares a transcript of the records and messages with what was meant. */
#include "suite.h"

#include "client/table/reader.h"
#include "engine/stream/row.h"

#include <fnmatch.h>
#include <iconv.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

typedef struct {
    const char *flags, *text, *expected;
} example;

/* Standard input becomes a pipe, whose other end is returned. */
static int pipe_to_input(void)
{
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    ck_assert_int_eq(dup2(ends[0], STDIN_FILENO), STDIN_FILENO);
    close(ends[0]);
    return ends[1];
}

static void put(int descriptor, const char *bytes, size_t size)
{
    ck_assert_int_eq(write(descriptor, bytes, size), (ssize_t)size);
}

static void feed(const char *bytes, size_t size, bool piped)
{
    int descriptor = piped ? pipe_to_input() : memfd_create("table", 0);
    put(descriptor, bytes, size);
    if (!piped) {
        lseek(descriptor, 0, SEEK_SET);
        dup2(descriptor, STDIN_FILENO);
    }
    close(descriptor);
}

static qest_reader *open_input(const char *flags, qest_error *error)
{
    static char words[200];
    snprintf(words, sizeof words, "test %s", flags);
    char *argv[20];
    int argc = 0, status = 0;
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    qest_reader_settings settings = {0};
    qest_words operands;
    ck_assert(qest_flags_parse(&(qest_usage){"test", "", "", 0, 0},
                               (qest_flag_group[]){{qest_reader_flags, &settings}, {0}}, argc, argv,
                               &operands, &status));
    return qest_reader_open("-", &settings, error);
}

/* Each record is "[STREAM ][@SECONDS ]VALUE...;", a bad row "bad MESSAGE;" and a failure "stop MESSAGE". */
static const char *transcribe(qest_reader *reader, bool wait)
{
    static char text[2000];
    text[0] = '\0';
    FILE *out = fmemopen(text, sizeof text, "w");
    qest_reader_shape shape = qest_reader_shape_of(reader);
    qest_record record;
    qest_error error;
    qest_read_result result = QEST_READ_RECORD;
    while (result == QEST_READ_RECORD || result == QEST_READ_BAD_ROW) {
        result = qest_reader_next(reader, wait, &record, &error);
        if (result == QEST_READ_BAD_ROW || result == QEST_READ_FAILED)
            fprintf(out, result == QEST_READ_FAILED ? "stop %s" : "bad %s;", error.text);
        if (result != QEST_READ_RECORD)
            continue;
        if (strcmp(record.stream, "stdin") != 0)
            fprintf(out, "%s ", record.stream);
        if (record.time != QEST_NO_TIME)
            fprintf(out, record.time % 1000000000 ? "@%" PRId64 ".%09" PRId64 " " : "@%" PRId64 " ",
                    record.time / 1000000000, record.time % 1000000000);
        for (size_t i = 0; i < shape.values + shape.inputs; i++)
            fprintf(out, "%s%.10g", i ? " " : "", record.data[i]);
        fputc(';', out);
    }
    fclose(out);
    return text;
}

/* A * in `expected` stands for any text. The file and the pipe must agree. */
static void expect(const char *flags, const char *bytes, size_t size, const char *expected)
{
    for (int piped = 0; piped < 2; piped++) {
        feed(bytes, size, piped);
        qest_error error;
        qest_reader *reader = open_input(flags, &error);
        const char *found = reader ? transcribe(reader, true) : error.text;
        ck_assert_msg(fnmatch(expected, found, 0) == 0, "'%s' gave '%s', not '%s'", bytes, found, expected);
        qest_reader_close(reader);
    }
}

#define CLEAN "@1773482400 21.5;@1773482405 -1021.25;"

/* The same two readings, as different programs and people save them. */
static const char *const spellings[] = {
    "time,y\n1773482400,21.5\n1773482405,-1021.25",
    "\xef\xbb\xbfTIME , Y\r\n1773482400000, 21.5\r\n\r\n1773482405000, -1021.25\r\n,\r\n",
    "y\ttime\r2.15e1\t1773482400000000\r\xe2\x88\x92"
    "1021.25\t1773482405000000\r",
    "time;y;\n1773482400000000000;21,5;\n1773482405000000000;-1.021,25;\n",
    "sep=|\ntime|y\n20260314100000|21.5\n20260314100005|-1,021.25\n",
    "\"time\",\"y\",\"note\"\n\"14/03/2026 10:00\",\"21,5\",\"two\nlines, \"\"quoted\"\"\"\n14/03/2026 "
    "10:00:05,\"-1021,25\",5\" pipe\n",
    "Logger 7\nSerial,1234\n\ntime,y (\xb0"
    "C)\ns,\xb0"
    "C\n1773482400,21.5\n# moved\n1773482405,-1021.25\n",
    "When,Room\nStamp,Temp\n3/14/26 10:00:00 AM,21.5\nWhen,Room\n3/14/26 10:00:05 AM,-1021.25\n",
    "# time y\n  1773482400   21.5\n  1773482405 -1021.25\n",
    "time y\n2026-03-14 10:00:00 21.5\n2026-03-14 10:00:05 -1021.25\n",
    "1773482400,21.5\n1773482405,-1021.25\n",
    "2026-03-14T15:30:00+05:30,21.5\n2026-03-14T06:00:05.000-0400,-1021.25\n",
    "Date;Time;Level\n14.03.2026;10.00.00;21,5\n14.03.2026;10.00.05;-1 021,25\n",
    "\"Date Time, GMT-04:00\",value,battery\n14 Mar 2026 06:00,21.5,3\n\"March 14th, 2026 6:00:05 "
    "a.m.\",-1021.25,3\n",
    "time (Europe/Oslo),y\nSat Mar 14 11:00:00 2026,21.5\n\"Sat, 14 Mar 2026 10:00:05 GMT\",-1021.25\n",
    "time,y\n-,-\n20260314T100000Z,21.5\n2026/03/14 11:00:05 CET,-1021.25\n",
    "{\"up\":true}\n{\"time\":1773482400,\"y\":21.5}\n\n{\"y\":\"-1021.25\",\"time\":1773482405,\"a\":"
    "\"\\\"\"}\n",
};

START_TEST(every_spelling_gives_the_clean_result)
{
    for (int i = 0; i < COUNT(spellings); i++)
        expect("", spellings[i], strlen(spellings[i]), CLEAN);
}
END_TEST

static const example examples[] = {
    /* Columns */
    {"", "u2,y2,stream,y1,x,u1\n4,2,a,1,9,3\n", "a 1 2 3 4;"},
    {"--stream b", "stream,y\na,1\n", "b 1;"},
    {"--time 1 --stream-column 2 --value 4", "5 a 0 1,5\n6 b 0 2\n", "a @5 1.5;b @6 2;"},
    {"--value temp", "\"Temp, C (1)\",other\n1,2\n", "1;"},
    {"--time t --time d", "t,d,y\n00:01,1970-01-02,1\n", "@86460 1;"},
    {"--value temprature", "time,temperature\n1,2\n", "*did you mean 'temperature'?"},
    {"", "time,a,b\n1,2,3\n", "*--value: the columns are 'time', 'a', 'b'"},
    {"", "y,y\n1,2\n", "*2 columns are called 'y'*"},
    {"", "y1,y3\n1,2\n", "*no y2*"},
    {"--header --value 20", "10,20\n1,2\n", "2;"},
    {"--no-header", "y\n1\n", "bad stdin:1: 'y' in column 1 is not a number;1;"},
    {"--interval 0.5", "stream,y\na,1\nb,2\na,x1\na,3\n", "a @0 1;b @0 2;bad *;a @1 3;"},
    {"", "time,y\n", ""},
    {"", "", "stdin: the input is empty"},
    /* Missing readings and bad rows */
    {"", "time,y\n1,ERROR\n2,\n3,unavailable\n4,#N/A\n5,on\n", "@1 nan;@2 nan;@3 nan;@4 nan;@5 1;"},
    {"--interval 1", "y\n1\n\n2\n\n\n", "@0 1;@1 nan;@2 2;"},
    {"", "y\r\r\n1\r\r\n2\r\r\n", "1;2;"},
    {"", "y1,y2\n1,2\n,\n\n3,4\n", "1 2;nan nan;3 4;"},
    {"", "2l.5\n3\n", "bad stdin:1: '2l.5' *;3;"},
    {"", "time,y\n1,1.2.3\n2,0x10\n3,1e999\n4,1-\n5,5\n", "bad stdin:2:*;bad *;bad *;bad stdin:5:*;@5 5;"},
    {"", "time,y\n1,2\n2,21,5\n3\n",
     "@1 2;bad stdin:3: the row has 3 cells*;bad stdin:4: the row has 1 cell*"},
    {"", "time,y,z\n1,21.5,0\n2,2", "@1 21.5;bad stdin:3:*"},
    {"", "time,y\n1,1\n2,\"2\n3,3\n", "@1 1;bad stdin:3: a quote is not closed;@3 3;"},
    {"", "y,u\n1,\n", "bad *an input cannot be missing;"},
    {"", "stream,y\na*,1\n", "bad stdin:2: the stream's name*"},
    /* Decimal marks */
    {"", "y\n21,5\n", "21.5;"},
    {"", "y\n21\n22\n22,5\n", "21;22;22.5;"},
    {"--decimal comma", "21,5\n", "21.5;"},
    {"", "time;y\n1;1,234\n", "stop stdin:2: '1,234' *--decimal*"},
    {"", "time;y\n1;1,234\n2;2,5\n", "@1 1.234;@2 2.5;"},
    {"", "time;y\n1;1,234\n2;2.5\n", "@1 1234;@2 2.5;"},
    {"", "time;y\n1;1.234\n2;2,5\n", "@1 1234;@2 2.5;"},
    {"", "time,y\n1,1.234\n", "@1 1.234;"},
    {"", "time;y\n1;1.5\n2;2,5\n", "@1 1.5;bad stdin:3:*--decimal;"},
    /* Times */
    {"", "time,y\n1700000000.123456789,1\n1.700000001000000001e9,2\n",
     "@1700000000.123456789 1;@1700000001.000000001 2;"},
    {"", "{\"time\":1700000000.123456789,\"y\":[1,null]}\n", "@1700000000.123456789 1 nan;"},
    {"", "time (ms),y\n1500,1\n", "@1.500000000 1;"},
    {"", "time,y\n1700000000000,1\n1700000001,2\n", "@1700000000 1;bad *--time-unit;"},
    {"", "time,y\n03/04/1970,1\n", "stop stdin:2: the date '03/04/1970' *--date-order*"},
    {"", "time,y\n02/01/1970,1\n13/01/1970,2\n", "@86400 1;@1036800 2;"},
    {"--date-order mdy", "time,y\n01/02/1970,1\n13/01/1970,2\n", "@86400 1;bad *"},
    {"", "date,time,y\n1970-01-02,1200,1\n", "*give --time for one*"},
    {"--time date --time time", "date,time,y\n1970-01-02,0100,1\n", "@90000 1;"},
    {"", "time,y\n26-03-14,1\n", "stop *--date-order*"},
    {"", "time,y\n2026-02-29,1\n", "bad *"},
    {"", "date,y\n46095.5,1\n", "stop *--time-unit excel*"},
    {"--time-unit excel", "date,y\n46095.416666667,1\n", "@1773482400 1;"},
    {"", "time,y\n23:59:59,1\n00:00:01,2\n", "@86399 1;@86401 2;"},
    {"--zone Europe/Oslo", "time,y\n2025-10-26 02:30,1\n2025-10-26 02:00,2\n2026-03-29 02:30,3\n",
     "@1761438600 1;@1761440400 2;bad *--zone;"},
    {"--zone Mars", "1\n", "unknown zone*"},
    /* Encodings and JSON */
    {"", "stream,y\ncaf\xe9,1\n", "caf\xc3\xa9 1;"},
    {"", "stream,y\n\xe4\xee\xec,1\n", "stop stdin:2:*--encoding"},
    {"--encoding CP1251", "stream,y\n\xe4\xee\xec,1\n", "\xd0\xb4\xd0\xbe\xd0\xbc 1;"},
    {"--encoding UTF-8", "y\n1\n2\xff\n", "1;stop stdin:3:*--encoding"},
    {"--value a.b", "{\"a\":{\"b\":NaN}}\n{\"a\":\n{\"a\":{\"b\":2}}\n", "nan;bad stdin:2:*;2;"},
    {"", "[\n{\"y\":1}\n]\n", "*jq -c*"},
    {"", "PK\3\4", "*save the table as CSV"},
};

START_TEST(examples_read_as_meant)
{
    for (int i = 0; i < COUNT(examples); i++)
        expect(examples[i].flags, examples[i].text, strlen(examples[i].text), examples[i].expected);
}
END_TEST

static const char *const encodings[] = {"UTF-16", "UTF-16BE", "UTF-16LE", "UTF-32"};

START_TEST(wide_encodings_are_recognised)
{
    char text[] = "stream\ty\r\n\xe5\xae\xa4\t1\r\n", wide[100], *in = text, *out = wide;
    size_t left = strlen(text), room = sizeof wide;
    iconv_t encoder = iconv_open(encodings[_i], "UTF-8");
    ck_assert_uint_eq(iconv(encoder, &in, &left, &out, &room), 0);
    iconv_close(encoder);
    expect("", wide, (size_t)(out - wide), "\xe5\xae\xa4 1;");
}
END_TEST

/* What has arrived when the reader opens, the row it yields, and the next line with its row. */
static const char *const conversations[][4] = {
    {"21\n", "21;", "22.5\n", "22.5;"},
    {"ERROR\n", "nan;", "21.125\n", "21.125;"},
    {"time,y\r\n1,21.125\r", "@1 21.125;", "\n2,3\r", "@2 3;"},
    {"{\"y\":1}\n", "1;", "{\"y\":2}\n", "2;"},
};

START_TEST(rows_on_a_pipe_come_as_they_arrive)
{
    const char *const *talk = conversations[_i];
    int sensor = pipe_to_input();
    put(sensor, talk[0], strlen(talk[0]));
    qest_error error;
    qest_reader *reader = open_input("", &error);
    ck_assert_msg(reader, "%s", error.text);
    ck_assert_str_eq(transcribe(reader, false), talk[1]);
    for (const char *at = talk[2]; *at; at++) {
        put(sensor, at, 1);
        ck_assert_str_eq(transcribe(reader, false), at[1] ? "" : talk[3]);
    }
    qest_record record;
    ck_assert_int_eq(qest_reader_next(reader, false, &record, &error), QEST_READ_WAITING);
    close(sensor);
    ck_assert_int_eq(qest_reader_next(reader, false, &record, &error), QEST_READ_END);
    qest_reader_close(reader);
}
END_TEST

/* The C library writes the rows, and only those far into the file settle the order of the dates. */
START_TEST(a_long_file_agrees_with_the_c_library)
{
    enum { ROWS = 30000, START = 1767312000, STEP = 61 };
    static double values[ROWS];
    FILE *file = tmpfile();
    unsigned short seed[3] = {1, 2, 3};
    fputs("time,y\r\n", file);
    for (int i = 0; i < ROWS; i++) {
        char date[40], number[40];
        time_t seconds = START + (time_t)i * STEP;
        strftime(date, sizeof date, "%m/%d/%Y %I:%M:%S %p", gmtime(&seconds));
        snprintf(number, sizeof number, "%.*g", 1 + i % 17, (erand48(seed) - 0.5) * pow(10, i % 13 - 4));
        values[i] = strtod(number, NULL);
        fprintf(file, "%s,%s\r\n", date, number);
    }
    ck_assert_int_eq(fseek(file, 0, SEEK_SET), 0);
    dup2(fileno(file), STDIN_FILENO);
    fclose(file);
    qest_error error;
    qest_record record;
    qest_reader *reader = open_input("", &error);
    ck_assert_msg(reader, "%s", error.text);
    int rows = 0;
    while (rows < ROWS && qest_reader_next(reader, true, &record, &error) == QEST_READ_RECORD &&
           record.time == (START + (int64_t)rows * STEP) * 1000000000 && record.data[0] == values[rows] &&
           record.line == (uint64_t)rows + 2)
        rows++;
    ck_assert_int_eq(rows, ROWS);
    ck_assert_int_eq(qest_reader_next(reader, true, &record, &error), QEST_READ_END);
    ck_assert_double_eq(qest_reader_progress(reader), 1);
    qest_reader_close(reader);
}
END_TEST

/* Whatever damage does to a file, the reading ends and each message names a place. */
START_TEST(damaged_files_are_survived)
{
    enum { ROUNDS = 100 };
    static const char noise[] = ",;\"\r\n\t #{}[]:-.0e\xff\xc2";
    unsigned short seed[3] = {4, 5, 6};
    for (int round = 0; round < ROUNDS; round++) {
        char text[300];
        size_t size = (size_t)snprintf(text, sizeof text, "%s", spellings[round % COUNT(spellings)]);
        for (int i = 0; i < 4; i++) {
            size_t at = (size_t)nrand48(seed) % size;
            text[at] = noise[(size_t)nrand48(seed) % sizeof noise];
        }
        feed(text, size, false);
        qest_error error;
        qest_reader *reader = open_input("", &error);
        const char *found = reader ? transcribe(reader, true) : error.text;
        if (!reader || strstr(found, "bad ") || strstr(found, "stop "))
            ck_assert_ptr_nonnull(strstr(found, "stdin:"));
        qest_reader_close(reader);
    }
}
END_TEST

START_TEST(times_in_flags_must_be_unambiguous)
{
    int64_t time = 0;
    qest_error error;
    ck_assert(qest_time_parse("1969-12-31T23:59:59.25Z", &time, &error));
    ck_assert_int_eq(time, -750000000);
    ck_assert(qest_time_parse("-1.5", &time, &error));
    ck_assert_int_eq(time, -1500000000);
    ck_assert(!qest_time_parse("03/04/2026", &time, &error));
    ck_assert(!qest_time_parse("12:00", &time, &error));
    ck_assert(!qest_time_parse("soon", &time, &error));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("reader");
    TCase *tests = test_case(suite, "files");
    tcase_add_test(tests, every_spelling_gives_the_clean_result);
    tcase_add_test(tests, examples_read_as_meant);
    tcase_add_loop_test(tests, wide_encodings_are_recognised, 0, COUNT(encodings));
    tcase_add_loop_test(tests, rows_on_a_pipe_come_as_they_arrive, 0, COUNT(conversations));
    tcase_add_test(tests, a_long_file_agrees_with_the_c_library);
    tcase_add_test(tests, damaged_files_are_survived);
    tcase_add_test(tests, times_in_flags_must_be_unambiguous);
    return suite;
}
