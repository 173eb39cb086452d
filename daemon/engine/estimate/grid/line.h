/* The integral along a line of a log-concave function, wherever its mass lies and however narrow it is. */
#ifndef QEST_GRID_LINE_H
#define QEST_GRID_LINE_H

#include "engine/estimate/model.h"

/* A place where the function falls away as a normal distribution function of this deviation does. */
typedef struct {
    double place, width;
} qest_line_edge;

/* The coordinate t is scaled so that the mass is not expected to spread over much more than 1. */
typedef struct {
    /* The logarithm at t. It may set `carried` to two numbers to be averaged. */
    double (*height)(const void *context, double t, double *carried);
    const void *context;
    bool precise; /* about seven digits rather than three, at twice the cost */
    size_t edge_count;
    qest_line_edge edges[2 * QEST_MAX_CHANNELS];
} qest_integrand;

typedef struct {
    double log_mass, mean, variance;
    double carried[2], covariance; /* the means of what was carried, and the covariance of the first with t */
} qest_line_moments;

qest_line_moments qest_line_integrate(const qest_integrand *line);

#endif
