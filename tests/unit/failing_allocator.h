/* Fails each allocation of a scenario in turn. It replaces malloc and its kin for the whole program, shared
 * libraries included, so only a test's own file may include it. Other threads are not affected. */
#ifndef QEST_TEST_FAILING_ALLOCATOR_H
#define QEST_TEST_FAILING_ALLOCATOR_H

#include "tests/unit/suite.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static _Thread_local struct {
    bool watching;
    bool lasting;       /* every allocation after the first failure fails too */
    size_t made, first; /* allocations so far, and the first one to fail, from 1; 0 for none */
    long held;          /* blocks not yet freed */
    void *caller;       /* of the first allocation to fail */
} allocator;

/* Check's own assertions allocate, so a scenario uses this one. */
#define REQUIRE(condition, detail)                                                                           \
    do {                                                                                                     \
        if (!(condition)) {                                                                                  \
            allocator.watching = false;                                                                      \
            ck_abort_msg("%s, with allocation %zu failing%s: %s", #condition, allocator.first,               \
                         allocator.lasting ? ", and all after it" : "", detail);                             \
        }                                                                                                    \
    } while (0)

/* Whether an allocation has failed in this run of the scenario. */
static inline bool allocation_failed(void)
{
    return allocator.first && allocator.made >= allocator.first;
}

/* GSL 2.7 leaks the first parts of a vector or matrix when it cannot allocate the last. */
static bool failed_in_gsl(void)
{
    Dl_info found;
    return allocation_failed() && dladdr(allocator.caller, &found) && strstr(found.dli_fname, "libgsl");
}

/* Runs the scenario undisturbed, and then twice for each allocation that it makes: with only that one
 * failing, and with all failing from it on. No run may leak. */
static void fail_each_allocation(void (*scenario)(void))
{
    allocator.first = 0;
    scenario(); /* unwatched, for libraries to fill their caches */
    for (int lasting = 0; lasting < 2; lasting++) {
        allocator.first = 0;
        allocator.lasting = lasting;
        do {
            allocator.first++;
            allocator.made = 0;
            allocator.held = 0;
            allocator.watching = true;
            scenario();
            allocator.watching = false;
            REQUIRE(allocator.held <= 0 || failed_in_gsl(), "a leak");
        } while (allocation_failed());
        ck_assert_uint_gt(allocator.first, 1);
    }
}

/* NOLINTBEGIN(*reserved-identifier,cert-dcl*,readability-inconsistent-declaration-parameter-name) */

/* The real allocator is a sanitizer's if one is linked, and otherwise glibc's. */
void *__interceptor_malloc(size_t) __attribute__((weak)), *__libc_malloc(size_t);
void *__interceptor_calloc(size_t, size_t) __attribute__((weak)), *__libc_calloc(size_t, size_t);
void *__interceptor_realloc(void *, size_t) __attribute__((weak)), *__libc_realloc(void *, size_t);
void *__interceptor_memalign(size_t, size_t) __attribute__((weak)), *__libc_memalign(size_t, size_t);
void __interceptor_free(void *) __attribute__((weak)), __libc_free(void *);
#define REAL(name) (__interceptor_##name ? __interceptor_##name : __libc_##name)

/* A sanitizer allocates as it starts, before instrumented code can run. */
#define UNCHECKED __attribute__((no_sanitize("address", "undefined", "thread")))

UNCHECKED static bool may_allocate(bool is_new, void *caller)
{
    if (!allocator.watching)
        return true;
    if (++allocator.made == allocator.first)
        allocator.caller = caller;
    if (allocator.made == allocator.first || (allocator.lasting && allocator.made > allocator.first)) {
        errno = ENOMEM;
        return false;
    }
    allocator.held += is_new;
    return true;
}

UNCHECKED void *malloc(size_t size)
{
    return may_allocate(true, __builtin_return_address(0)) ? REAL(malloc)(size) : NULL;
}

UNCHECKED void *calloc(size_t count, size_t size)
{
    return may_allocate(true, __builtin_return_address(0)) ? REAL(calloc)(count, size) : NULL;
}

UNCHECKED void *realloc(void *block, size_t size)
{
    return may_allocate(!block, __builtin_return_address(0)) ? REAL(realloc)(block, size) : NULL;
}

UNCHECKED void *aligned_alloc(size_t alignment, size_t size)
{
    return may_allocate(true, __builtin_return_address(0)) ? REAL(memalign)(alignment, size) : NULL;
}

UNCHECKED void free(void *block)
{
    allocator.held -= allocator.watching && block;
    REAL(free)(block);
}

/* A sanitizer's versions of these three would go straight to its allocator. */

void *reallocarray(void *block, size_t count, size_t size)
{
    size_t total = 0;
    return __builtin_mul_overflow(count, size, &total) ? NULL : realloc(block, total);
}

char *strndup(const char *text, size_t most)
{
    size_t length = strnlen(text, most);
    char *copy = calloc(length + 1, 1);
    return copy ? memcpy(copy, text, length) : NULL;
}

char *strdup(const char *text)
{
    return strndup(text, strlen(text));
}

/* NOLINTEND(*reserved-identifier,cert-dcl*,readability-inconsistent-declaration-parameter-name) */

#endif
