/* The body of qest_pf_kernels, for one width. */
#include "engine/estimate/kernels/lanes.h"
#include "engine/estimate/pf/kernel.h"

/* Long formulas go in stages over this many values, so that independent operations are always within reach.
 */
enum { STAGE = 128 };

/* In standard deviations. Across a narrower cell the density is flat to 1e-7, and two tails would cancel. */
#define THIN_CELL 1e-4

QEST_INLINE qest_lanes at_most(qest_lanes x, double limit)
{
    return qest_lanes_min(x, qest_lanes_of(limit));
}

/* What qest_random_bits would give after `skipped` draws, and next. */
QEST_INLINE qest_words draw_bits(const qest_random *random, size_t skipped)
{
    qest_words bits = (random->counter + (skipped + 1) * QEST_RANDOM_INCREMENT) +
                      qest_lanes_places() * QEST_RANDOM_INCREMENT;
#if QEST_WIDTH == 2
    return (qest_words){qest_random_scramble(bits[0]), qest_random_scramble(bits[1])};
#else
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
#endif
}

QEST_INLINE qest_lanes squared_radius(qest_words bits)
{
    qest_lanes power, s = qest_lanes_log_argument((qest_lanes_real(bits >> 32) + 0.5) * 0x1p-32, &power);
    return -2.0 * (power * M_LN2 + s * qest_lanes_log_series(s));
}

/* Box and Muller's pair. The high 32 bits give the radius, the next 31 half an angle, and the last a sign. */
QEST_INLINE void normal_pair(qest_words bits, qest_lanes radius, double *first, double *second)
{
    qest_lanes t = (qest_lanes_real(bits >> 1 & 0x7fffffff) + (0.5 - 0x1p30)) * (M_PI_4 * 0x1p-30);
    qest_lanes t2 = t * t, t4 = t2 * t2, t8 = t4 * t4;
    qest_lanes sine = t * ((1.0 - t2 * (1.0 / 6)) + t4 * (1.0 / 120 - t2 * (1.0 / 5040)) +
                           t8 * (1.0 / 362880 - t2 * (1.0 / 39916800)));
    qest_lanes cosine =
        (1.0 - t2 * 0.5) + t4 * (1.0 / 24 - t2 * (1.0 / 720)) + t8 * (1.0 / 40320 - t2 * (1.0 / 3628800));
    qest_lanes_store(first, (qest_lanes)((qest_words)(radius * (1.0 - 2.0 * sine * sine)) ^ bits << 63));
    qest_lanes_store(second, radius * (2.0 * sine * cosine));
}

static void normals(qest_random *random, size_t length, double *out)
{
    enum { HALF = QEST_PF_BLOCK / 2 };
    qest_words bits[STAGE / QEST_WIDTH];
    qest_lanes squares[STAGE / QEST_WIDTH];
    for (size_t start = 0; start < length / 2; start += STAGE) {
        size_t pairs = length / 2 - start < STAGE ? length / 2 - start : STAGE;
        for (size_t v = 0; v < pairs / QEST_WIDTH; v++)
            bits[v] = draw_bits(random, start + v * QEST_WIDTH);
        for (size_t v = 0; v < pairs / QEST_WIDTH; v++)
            squares[v] = squared_radius(bits[v]);
        for (size_t v = 0; v < pairs / QEST_WIDTH; v++) {
            size_t pair = start + v * QEST_WIDTH;
            double *first = out + pair / HALF * QEST_PF_BLOCK + pair % HALF;
            normal_pair(bits[v], qest_lanes_root(squares[v]), first, first + HALF);
        }
    }
    random->counter += length / 2 * QEST_RANDOM_INCREMENT;
}

QEST_INLINE void combine_terms(size_t length, const double *base, double offset, size_t terms,
                               const double *restrict factors, const double *rows, double *out)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes value = base ? qest_lanes_load(base + i) + offset : qest_lanes_of(offset);
        for (size_t k = 0; k < terms; k++)
            value += factors[k] * qest_lanes_load(rows + k * length + i);
        qest_lanes_store(out + i, value);
    }
}

static void combine(size_t length, const double *base, double offset, size_t terms, const double *factors,
                    const double *rows, double *out)
{
    if (terms == 0)
        combine_terms(length, base, offset, 0, factors, rows, out);
    else if (terms == 1 && !base)
        combine_terms(length, NULL, offset, 1, factors, rows, out);
    else if (terms == 1)
        combine_terms(length, base, offset, 1, factors, rows, out);
    else
        combine_terms(length, base, offset, terms, factors, rows, out);
}

QEST_INLINE qest_lanes density_within_reach(qest_lanes distance)
{
    return qest_lanes_choose(distance < QEST_NORMAL_REACH,
                             qest_lanes_density(at_most(distance, QEST_NORMAL_REACH)), qest_lanes_of(0));
}

/* The mass of the nearer tail beyond an edge, for up to STAGE outputs. */
QEST_INLINE void find_tails(size_t length, const double *outputs, double edge, double inverse, double *tails)
{
    if (isinf(edge)) {
        memset(tails, 0, length * sizeof *tails);
        return;
    }
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        qest_lanes_store(
            tails + i, density_within_reach(qest_lanes_abs((edge - qest_lanes_load(outputs + i)) * inverse)));
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes distance =
            at_most(qest_lanes_abs((edge - qest_lanes_load(outputs + i)) * inverse), QEST_NORMAL_REACH);
        qest_lanes_store(tails + i, qest_lanes_load(tails + i) * qest_lanes_mills(distance));
    }
}

static void likelihood(size_t length, const double *outputs, double low, double high, double deviation,
                       double scale, double *fit)
{
    double inverse = 1 / deviation;
    if ((high - low) * inverse < THIN_CELL) {
        for (size_t i = 0; i < length; i += QEST_WIDTH) {
            qest_lanes output = qest_lanes_load(outputs + i), a = (low - output) * inverse,
                       b = (high - output) * inverse;
            qest_lanes_store(fit + i, qest_lanes_load(fit + i) * scale *
                                          density_within_reach(qest_lanes_abs(0.5 * (a + b))));
        }
        return;
    }
    _Alignas(64) double lower[STAGE], upper[STAGE];
    for (size_t start = 0; start < length; start += STAGE) {
        size_t size = length - start < STAGE ? length - start : STAGE;
        find_tails(size, outputs + start, low, inverse, lower);
        find_tails(size, outputs + start, high, inverse, upper);
        for (size_t i = 0; i < size; i += QEST_WIDTH) {
            qest_lanes output = qest_lanes_load(outputs + start + i), below = qest_lanes_load(lower + i),
                       above = qest_lanes_load(upper + i);
            qest_lanes mass = qest_lanes_choose((low < output) & (output < high), (1.0 - below) - above,
                                                qest_lanes_abs(below - above));
            qest_lanes_store(fit + start + i, qest_lanes_load(fit + start + i) * scale * mass);
        }
    }
}

static void multiply(size_t length, double scale, const double *left, const double *right, double *out)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        qest_lanes_store(out + i, scale * qest_lanes_load(left + i) * qest_lanes_load(right + i));
}

static void add_squares(size_t length, const double *values, double origin, double *squares)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes distance = qest_lanes_load(values + i) - origin;
        qest_lanes_store(squares + i, qest_lanes_load(squares + i) + distance * distance);
    }
}

static void bell(size_t length, double least, double *squares)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        qest_lanes_store(squares + i, qest_lanes_exp(at_most(
                                          -at_most(0.5 * (qest_lanes_load(squares + i) - least), 600), 600)));
}

/* The sum of the weights times the first `order` of the two differences. */
QEST_INLINE double moment(int order, size_t length, const double *weights, const double *left,
                          double left_origin, const double *right, double right_origin)
{
    qest_lanes sums[QEST_PART_VECTORS] = {{0}};
    for (size_t block = 0; block < length; block += QEST_PARTS) {
#pragma GCC unroll 8
        for (size_t k = 0; k < QEST_PART_VECTORS; k++) {
            size_t i = block + k * QEST_WIDTH;
            qest_lanes term = qest_lanes_load(weights + i);
            if (order > 0)
                term *= qest_lanes_load(left + i) - left_origin;
            if (order > 1)
                term *= qest_lanes_load(right + i) - right_origin;
            sums[k] += term;
        }
    }
    return qest_lanes_total(sums);
}

static double sum(size_t length, const double *values)
{
    return moment(0, length, values, NULL, 0, NULL, 0);
}

static double first_moment(size_t length, const double *weights, const double *values, double origin)
{
    return moment(1, length, weights, values, origin, NULL, 0);
}

static double second_moment(size_t length, const double *weights, const double *left, double left_origin,
                            const double *right, double right_origin)
{
    return moment(2, length, weights, left, left_origin, right, right_origin);
}

static double least_weighted(size_t length, const double *weights, const double *values)
{
    qest_lanes none = qest_lanes_of(INFINITY), least = none;
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        least = qest_lanes_min(
            qest_lanes_choose(qest_lanes_load(weights + i) > 0.0, qest_lanes_load(values + i), none), least);
    return qest_lanes_least(least);
}

static void propose(qest_random *random, size_t count, size_t places, uint32_t *picks, double *chances)
{
    typedef uint32_t halves __attribute__((vector_size(4 * QEST_WIDTH)));
    for (size_t i = 0; i < count; i += QEST_WIDTH) {
        qest_words bits = draw_bits(random, i);
        halves pick = __builtin_convertvector((bits >> 32) * (uint32_t)places >> 32, halves);
        memcpy(picks + i, &pick, sizeof pick);
        qest_lanes_store(chances + i, (qest_lanes_real(bits & UINT32_MAX) + 0.5) * 0x1p-32);
    }
    random->counter += count * QEST_RANDOM_INCREMENT;
}

static void running_maximum(size_t count, uint32_t *values)
{
    size_t k = 0;
#if QEST_WIDTH == 8
    const __m512i zero = _mm512_setzero_si512();
    for (__m512i carry = zero; k + 16 <= count; k += 16) {
        __m512i x = _mm512_loadu_si512(values + k);
        x = _mm512_max_epu32(x, _mm512_alignr_epi32(x, zero, 15));
        x = _mm512_max_epu32(x, _mm512_alignr_epi32(x, zero, 14));
        x = _mm512_max_epu32(x, _mm512_alignr_epi32(x, zero, 12));
        x = _mm512_max_epu32(x, _mm512_alignr_epi32(x, zero, 8));
        _mm512_storeu_si512(values + k, _mm512_max_epu32(x, carry));
        carry = _mm512_max_epu32(carry, _mm512_permutexvar_epi32(_mm512_set1_epi32(15), x));
    }
#endif
    for (uint32_t most = k ? values[k - 1] : 0; k < count; k++)
        values[k] = most = values[k] > most ? values[k] : most;
}

const qest_pf_kernels QEST_TARGET(qest_pf_kernels) = {
    .normals = normals,
    .combine = combine,
    .likelihood = likelihood,
    .multiply = multiply,
    .add_squares = add_squares,
    .bell = bell,
    .first_moment = first_moment,
    .second_moment = second_moment,
    .sum = sum,
    .least_weighted = least_weighted,
    .propose = propose,
    .running_maximum = running_maximum,
};
