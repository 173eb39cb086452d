/* Fills in a qest_problem. */
#ifndef QEST_PROBLEM_H
#define QEST_PROBLEM_H

#include "client/lib/qest.h"

void qest_problem_set(qest_problem *problem, qest_problem_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Both evaluate to false, for `return qest_report(...)`. */
#define qest_report(problem, code, ...) (qest_problem_set(problem, QEST_PROBLEM_##code, __VA_ARGS__), false)
#define qest_report_no_memory(problem) qest_report(problem, NO_MEMORY, "out of memory")

#endif
