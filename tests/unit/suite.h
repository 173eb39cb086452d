/* Each NAME_test.c defines test_suite, and main.c runs it. */
#ifndef QEST_TEST_SUITE_H
#define QEST_TEST_SUITE_H

#include <check.h>

Suite *test_suite(void);

/* Adds a test case with a time limit generous enough for sanitizers and emulators. */
TCase *test_case(Suite *suite, const char *name);

#endif
