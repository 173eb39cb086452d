#include "client/lib/problem.h"

#include <stdarg.h>
#include <stdio.h>

void qest_problem_set(qest_problem *problem, qest_problem_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem->text, sizeof problem->text, format, arguments);
    va_end(arguments);
    problem->code = code;
}
