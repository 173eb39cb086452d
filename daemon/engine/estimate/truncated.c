#include "engine/estimate/truncated.h"

#include "engine/estimate/normal_kernel.h"

#include <math.h>

#define LOG_ROOT_TWO_PI 0.9189385332046728

/* The integrals of 1, t and t^2 against exp(-edge t - t^2 / 2) over t > 0. The ratio of each to the one
 * before satisfies r(k) = k / (edge + r(k + 1)), which loses nothing to cancellation. */
static void tail_integrals(double edge, double integrals[3])
{
    double ratio = 0;
    for (int k = edge < 8 ? 40 : edge < 20 ? 24 : 12; k >= 2; k--)
        ratio = k / (edge + ratio);
    double first = 1 / (edge + ratio);
    integrals[0] = 1 / (edge + first);
    integrals[1] = integrals[0] * first;
    integrals[2] = integrals[1] * ratio;
}

/* A cell far from the centre, with its moments taken about the nearer edge. */
static qest_moments far_cell(double a, double b, double *log_probability)
{
    double inner[3], width = b - a, decay = width * (a + 0.5 * width);
    tail_integrals(a, inner);
    if (decay < 60) {
        double outer[3], share = qest_lanes_exp(qest_lanes_of(-decay))[0];
        tail_integrals(b, outer);
        inner[0] -= share * outer[0];
        inner[1] -= share * (width * outer[0] + outer[1]);
        inner[2] -= share * (width * (width * outer[0] + 2 * outer[1]) + outer[2]);
    }
    if (log_probability)
        *log_probability = log(inner[0]) - 0.5 * a * a - LOG_ROOT_TWO_PI;
    double offset = inner[1] / inner[0], variance = inner[2] / inner[0] - offset * offset;
    return (qest_moments){a + offset, variance < 0 ? 0 : variance};
}

QEST_INLINE qest_moments narrow_cell(double centre, double half, double *log_probability)
{
    qest_lane_moments cell = qest_lanes_narrow(qest_lanes_of(centre), qest_lanes_of(half));
    if (log_probability)
        *log_probability = log(2 * half * cell.mass[0]) - 0.5 * centre * centre - LOG_ROOT_TWO_PI;
    return (qest_moments){cell.mean[0], cell.variance[0]};
}

QEST_INLINE qest_moments central_cell(double a, double b, double *log_probability)
{
    a = a < -QEST_NORMAL_REACH ? -QEST_NORMAL_REACH : a;
    b = b > QEST_NORMAL_REACH ? QEST_NORMAL_REACH : b;
    qest_lanes edges = {fabs(a), b}, density = qest_lanes_density(edges);
    qest_lanes tail = density * qest_lanes_mills(edges);
    qest_lane_moments cell = qest_lanes_central(qest_lanes_of(a), density, tail, qest_lanes_of(b),
                                                qest_lanes_of(density[1]), qest_lanes_of(tail[1]));
    if (log_probability)
        *log_probability = a < 0 ? log1p(-(tail[0] + tail[1])) : log(cell.mass[0]);
    return (qest_moments){cell.mean[0], cell.variance[0]};
}

QEST_INLINE qest_moments any_cell(double low, double high, double *log_probability)
{
    /* Written as maxima, since a branch on the side of the centre would be mispredicted half the time. */
    double a = low > -high ? low : -high, b = high > -low ? high : -low;
    double side = (double)(1 - 2 * (low < -high));
    double half = 0.5 * (b - a), centre = a + half;
    qest_moments moments;
    if (half < QEST_NARROW_HALF_WIDTH && centre * half < QEST_NARROW_TILT)
        moments = narrow_cell(centre, half, log_probability);
    else if (a < QEST_CENTRAL_EDGE)
        moments = central_cell(a, b, log_probability);
    else
        moments = far_cell(a, b, log_probability);
    moments.mean *= side;
    return moments;
}

qest_moments qest_truncated_moments(double low, double high)
{
    return any_cell(low, high, NULL);
}

qest_moments qest_truncated_normal(double low, double high, double *log_probability)
{
    return any_cell(low, high, log_probability);
}
