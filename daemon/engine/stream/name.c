#include "engine/stream/name.h"

#include <stdint.h>
#include <string.h>

/* The length of the UTF-8 character at `at`, or 0 if there is none. */
static size_t decode(const uint8_t *at, size_t left, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = at[0] < 0x80   ? 1
                    : at[0] < 0xc0 ? 0
                    : at[0] < 0xe0 ? 2
                    : at[0] < 0xf0 ? 3
                    : at[0] < 0xf8 ? 4
                                   : 0;
    if (length == 0 || length > left)
        return 0;
    *code = length == 1 ? at[0] : at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (at[i] & 0x3fU);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < least[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

const char *qest_pattern_fault(const char *bytes, size_t size)
{
    if (size == 0)
        return "is empty";
    if (size > QEST_MAX_NAME)
        return "is longer than 255 bytes";
    for (size_t at = 0; at < size;) {
        uint32_t code = 0;
        size_t length = decode((const uint8_t *)bytes + at, size - at, &code);
        if (length == 0)
            return "is not valid UTF-8";
        if (code < 0x20 || (code >= 0x7f && code < 0xa0))
            return "has a control character";
        at += length;
    }
    return NULL;
}

const char *qest_name_fault(const char *bytes, size_t size)
{
    const char *fault = qest_pattern_fault(bytes, size);
    return fault ? fault : memchr(bytes, '*', size) ? "has a *, which only patterns may" : NULL;
}

/* Only the latest * is ever tried again, so the cost is at most the product of the lengths. */
bool qest_pattern_matches(const char *pattern, const char *name)
{
    const char *after_star = NULL, *resume = NULL;
    while (*name) {
        if (*pattern == '*') {
            after_star = ++pattern;
            resume = name;
            if (!*pattern)
                return true;
        } else if (*pattern == *name) {
            pattern++;
            name++;
        } else if (after_star) {
            pattern = after_star;
            name = ++resume;
        } else {
            return false;
        }
    }
    return pattern[strspn(pattern, "*")] == '\0';
}

bool qest_patterns_overlap(const char *first, const char *second)
{
    if (!strchr(first, '*'))
        return qest_pattern_matches(second, first);
    if (!strchr(second, '*'))
        return qest_pattern_matches(first, second);
    /* With a * in each, the middles can follow one another in a name; only the two ends must agree. */
    for (size_t i = 0; first[i] != '*' && second[i] != '*'; i++)
        if (first[i] != second[i])
            return false;
    const char *left = first + strlen(first) - 1, *right = second + strlen(second) - 1;
    for (; *left != '*' && *right != '*'; left--, right--)
        if (*left != *right)
            return false;
    return true;
}
