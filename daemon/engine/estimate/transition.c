#include "engine/estimate/transition.h"

#include <math.h>
#include <string.h>

/* The series runs over a gap so short that |A| gap is under this, where these terms reach full precision. */
#define SERIES_REACH 0.25
enum { SERIES_TERMS = 16 };

double qest_transition_gap(const qest_model *model, uint64_t nanoseconds)
{
    double seconds = (double)nanoseconds / 1e9;
    if (model->kind != QEST_DISCRETE)
        return seconds;
    return model->period > 0 ? floor(seconds / model->period + 0.5) : 1;
}

static void assign(const qest_model *model, const double *A, const double *B, const double *Q,
                   qest_transition *out)
{
    size_t n = model->states;
    memcpy(out->A, A, n * n * sizeof *A);
    memcpy(out->B, B, n * model->inputs * sizeof *B);
    memcpy(out->Q, Q, n * n * sizeof *Q);
}

static void stand_still(const qest_model *model, qest_transition *out)
{
    size_t n = model->states;
    qest_matrix_identity(n, out->A);
    memset(out->B, 0, n * model->inputs * sizeof *out->B);
    memset(out->Q, 0, n * n * sizeof *out->Q);
}

/* out += M B, for a B with one column per input. */
static void add_driven(const qest_model *model, const double *M, const double *B, double *out)
{
    size_t n = model->states, inputs = model->inputs;
    for (size_t i = 0; i < n; i++)
        for (size_t k = 0; k < n; k++)
            for (size_t j = 0; j < inputs; j++)
                out[i * inputs + j] += M[i * n + k] * B[k * inputs + j];
}

/* Extends a move by another, which may be itself. */
static void extend(const qest_model *model, qest_transition *move, const double *A, const double *B,
                   const double *Q)
{
    size_t n = model->states;
    qest_transition both;
    memcpy(both.B, B, n * model->inputs * sizeof *B);
    add_driven(model, A, move->B, both.B);
    qest_matrix_sandwich(n, A, move->Q, Q, both.Q, both.A);
    qest_matrix_multiply(n, A, move->A, both.A);
    assign(model, both.A, both.B, both.Q, move);
}

static void over_steps(const qest_model *model, double gap, qest_transition *out)
{
    uint64_t steps = gap < 0x1p63 ? (uint64_t)gap : UINT64_C(1) << 63;
    assign(model, model->A, model->B, model->Q, out);
    for (int bit = 62 - __builtin_clzll(steps); bit >= 0; bit--) {
        extend(model, out, out->A, out->B, out->Q);
        if (steps >> bit & 1)
            extend(model, out, model->A, model->B, model->Q);
    }
}

static void over_integrators(const qest_model *model, double gap, qest_transition *out)
{
    size_t n = model->states;
    const double powers[] = {1, gap, gap * gap / 2, gap * gap * gap / 6}; /* gap^k / k! */
    double integral[9] = {0};
    stand_still(model, out);
    for (size_t i = 0; i < n && n <= 3; i++)
        for (size_t j = i; j < n; j++) {
            out->A[i * n + j] = powers[j - i];
            integral[i * n + j] = powers[j - i + 1];
            out->Q[i * n + j] = out->Q[j * n + i] =
                model->q * gap * powers[n - 1 - i] * powers[n - 1 - j] / (double)(2 * n - 1 - i - j);
        }
    if (model->inputs && n <= 3)
        add_driven(model, integral, model->B, out->B);
}

/* exp(A gap), its integral times B, and the integral of exp(A t) Q exp(A' t), as Taylor series. */
static void over_short_gap(const qest_model *model, double gap, qest_transition *out)
{
    size_t n = model->states;
    double power[QEST_MAX_MATRIX], noise[QEST_MAX_MATRIX], integral[QEST_MAX_MATRIX], work[QEST_MAX_MATRIX];
    stand_still(model, out);
    qest_matrix_identity(n, power);
    memset(integral, 0, n * n * sizeof *integral);
    memcpy(noise, model->Q, n * n * sizeof *noise);
    /* A chain of n integrators has its first term in Q at power 2n - 1, however short the gap. */
    for (size_t k = 1; k <= SERIES_TERMS + 2 * n; k++) {
        double factor = gap / (double)k;
        qest_matrix_multiply(n, model->A, power, work);
        for (size_t i = 0; i < n * n; i++) {
            integral[i] += power[i] * factor;
            power[i] = work[i] * factor;
            out->A[i] += power[i];
            noise[i] *= factor;
            out->Q[i] += noise[i];
        }
        qest_matrix_multiply(n, model->A, noise, work);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++)
                noise[i * n + j] = work[i * n + j] + work[j * n + i];
    }
    add_driven(model, integral, model->B, out->B);
}

/* Doubling a short move never forms exp(-A gap), which overflows in Van Loan's method after a long silence.
 */
static void over_seconds(const qest_model *model, double gap, qest_transition *out)
{
    size_t n = model->states;
    double norm = 0;
    for (size_t i = 0; i < n; i++) {
        double row = 0;
        for (size_t j = 0; j < n; j++)
            row += fabs(model->A[i * n + j]);
        norm = fmax(norm, row);
    }
    int doublings = 0;
    if (norm * gap > SERIES_REACH)
        frexp(fmin(norm * gap / SERIES_REACH, 1e300), &doublings);
    over_short_gap(model, ldexp(gap, -doublings), out);
    for (int i = 0; i < doublings; i++)
        extend(model, out, out->A, out->B, out->Q);
}

void qest_transition_over(const qest_model *model, double gap, qest_transition *out)
{
    if (qest_kind_is_kinematic(model->kind))
        over_integrators(model, gap, out);
    else if (model->kind == QEST_CONTINUOUS)
        over_seconds(model, gap, out);
    else if (gap >= 1)
        over_steps(model, gap, out);
    else
        stand_still(model, out);
}
