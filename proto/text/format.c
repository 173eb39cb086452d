#include "proto/text/format.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { NANOSECONDS = 1000000000, FRACTION_DIGITS = 9 };

/* digits x 10^exponent */
typedef struct {
    uint64_t digits;
    int exponent;
} decimal;

size_t qest_format_count(char *out, uint64_t count)
{
    if (count < 10) {
        *out = (char)('0' + count);
        return 1;
    }
    char digits[20];
    size_t at = sizeof digits;
    for (; count >= 100; count /= 100) {
        unsigned pair = (unsigned)(count % 100);
        digits[--at] = (char)('0' + pair % 10);
        digits[--at] = (char)('0' + pair / 10);
    }
    digits[--at] = (char)('0' + count % 10);
    if (count >= 10)
        digits[--at] = (char)('0' + count / 10);
    memcpy(out, digits + at, sizeof digits - at);
    return sizeof digits - at;
}

#ifdef __SIZEOF_INT128__
typedef unsigned __int128 wide;

static wide power_of_five(int exponent)
{
    static const uint32_t small[] = {1, 5, 25, 125, 625, 3125, 15625, 78125};
    static const uint64_t large[] = {1, 390625, UINT64_C(152587890625), UINT64_C(59604644775390625)};
    return (wide)large[exponent / 8] * small[exponent % 8];
}

/* Scales the number to 17 or 18 digits, finds the whole numbers that would read back as it, and drops digits
 * while one is left. From 2^-49 to 2^53 all of that fits in 128 bits, so nothing is approximated. */
static bool shortest_by_integers(double number, decimal *out)
{
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    const uint64_t hidden_bit = UINT64_C(1) << 52;
    int binary_exponent = (int)(bits >> 52) - 1023;
    if (binary_exponent < -49 || binary_exponent > 52)
        return false;
    uint64_t mantissa = (bits & (hidden_bit - 1)) | hidden_bit;
    int scale = 31 - (int)(binary_exponent * (M_LN2 / M_LN10) + 15); /* 16 - floor(log10(2^exponent)) */
    int shift = 54 - binary_exponent - scale;

    /* In units of 2^-shift. Below a power of two the neighbour is half as far, and ties read as even. */
    wide quarter_gap = power_of_five(scale), exact = quarter_gap * mantissa * 4;
    wide below = exact - quarter_gap * (mantissa == hidden_bit ? 1 : 2), above = exact + quarter_gap * 2;
    uint64_t odd = mantissa & 1;
    uint64_t too_low = (uint64_t)((below + odd - 1) >> shift), highest = (uint64_t)((above - odd) >> shift);

    uint64_t digits = (uint64_t)(exact >> shift), unit = 1;
    for (; highest / 10 > too_low / 10; scale--) {
        too_low /= 10;
        highest /= 10;
        digits /= 10;
        unit *= 10;
    }
    wide rest = exact - (((wide)digits * unit) << shift), half = (wide)unit << (shift - 1);
    bool up = rest > half || (rest == half && digits % 2);
    *out = (decimal){digits + (digits <= too_low || (up && digits < highest)), -scale};
    return true;
}
#else
#define shortest_by_integers(number, out) false
#endif

static decimal rounded(double number, int significant)
{
    char text[QEST_NUMBER_SIZE];
    snprintf(text, sizeof text, "%.*e", significant - 1, number);
    decimal result = {0};
    const char *at = text;
    for (; *at != 'e'; at++)
        if (*at >= '0' && *at <= '9')
            result.digits = result.digits * 10 + (uint64_t)(*at - '0');
    result.exponent = (int)strtol(at + 1, NULL, 10) - (significant - 1);
    return result;
}

static double read_back(decimal candidate)
{
    char text[QEST_NUMBER_SIZE];
    snprintf(text, sizeof text, "%" PRIu64 "e%d", candidate.digits, candidate.exponent);
    return strtod(text, NULL);
}

/* Any magnitude, through the C library, at many times the cost. */
static decimal shortest_by_trial(double number)
{
    for (int significant = number < DBL_MIN ? 1 : DBL_DIG; significant < DBL_DECIMAL_DIG; significant++) {
        decimal candidate = rounded(number, significant);
        double back = read_back(candidate);
        if (back < number) { /* at a power of two, the farther candidate above may still do */
            candidate.digits++;
            back = read_back(candidate);
        }
        if (back == number)
            return candidate;
    }
    return rounded(number, DBL_DECIMAL_DIG);
}

static char *append(char *out, const char *bytes, int size)
{
    return mempcpy(out, bytes, (size_t)size);
}

static char *lay_out(char *out, decimal value)
{
    static const char zeros[] = "0000000000000000";
    char digits[QEST_NUMBER_SIZE];
    int count = (int)qest_format_count(digits, value.digits);
    int point = count + value.exponent; /* how many digits stand before the decimal point */
    while (count > 1 && digits[count - 1] == '0')
        count--;

    if (point > 16 || point < -3) {
        *out++ = digits[0];
        if (count > 1)
            out = append(append(out, ".", 1), digits + 1, count - 1);
        out = append(out, "e-", point > 0 ? 1 : 2);
        return out + qest_format_count(out, (uint64_t)abs(point - 1));
    }
    if (point <= 0)
        return append(append(out, "0.000", 2 - point), digits, count);
    if (point >= count)
        return append(append(out, digits, count), zeros, point - count);
    return append(append(append(out, digits, point), ".", 1), digits + point, count - point);
}

size_t qest_format_number(char *out, double number)
{
    char *at = out;
    if (signbit(number) && !isnan(number))
        *at++ = '-';
    number = fabs(number);
    if (!isfinite(number))
        return (size_t)(append(at, isnan(number) ? "nan" : "inf", 3) - out);
    if (number == 0) /* JSON readers take -0 for an integer, and lose its sign */
        return (size_t)(append(at, "0.0", at == out ? 1 : 3) - out);
    decimal value;
    if (!shortest_by_integers(number, &value))
        value = shortest_by_trial(number);
    return (size_t)(lay_out(at, value) - out);
}

size_t qest_format_number_g(char *out, double number)
{
    /* In this range neither style has an exponent, and the fewest digits are also the nearest. */
    if (fabs(number) >= 1e-4 && fabs(number) < 1e15)
        return qest_format_number(out, number);
    int size = 0;
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        size = snprintf(out, QEST_NUMBER_SIZE, "%.*g", digits, number);
        if (strtod(out, NULL) == number)
            break;
    }
    return (size_t)size;
}

size_t qest_format_seconds(char *out, int64_t time)
{
    uint64_t magnitude = time < 0 ? -(uint64_t)time : (uint64_t)time;
    size_t size = 0;
    if (time < 0)
        out[size++] = '-';
    size += qest_format_count(out + size, magnitude / NANOSECONDS);
    if (magnitude % NANOSECONDS == 0)
        return size;
    qest_format_count(out + size, NANOSECONDS + magnitude % NANOSECONDS);
    out[size] = '.'; /* over the 1 that kept the leading zeros */
    size += 1 + FRACTION_DIGITS;
    while (out[size - 1] == '0')
        size--;
    return size;
}

size_t qest_format_date(char *out, int64_t time)
{
    static const int64_t YEAR_1980 = 315532800; /* a count of seconds since a start stays under ten years */
    time_t seconds = (time_t)(time / NANOSECONDS);
    struct tm date;
    if (seconds < YEAR_1980 || !gmtime_r(&seconds, &date))
        return qest_format_seconds(out, time);
    size_t size = strftime(out, QEST_NUMBER_SIZE, "%Y-%m-%d %H:%M:%S", &date);
    int milliseconds = (int)(time % NANOSECONDS / 1000000);
    return size + (size_t)snprintf(out + size, QEST_NUMBER_SIZE - size, ".%03dZ", milliseconds);
}
