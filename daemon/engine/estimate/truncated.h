/* The standard normal distribution restricted to an interval, accurate in far tails and narrow cells. */
#ifndef QEST_TRUNCATED_H
#define QEST_TRUNCATED_H

typedef struct {
    double mean, variance;
} qest_moments;

/* For low <= high; either may be infinite. */
qest_moments qest_truncated_moments(double low, double high);

/* The same, and log(Phi(high) - Phi(low)), which is -INFINITY only for an empty interval. */
qest_moments qest_truncated_normal(double low, double high, double *log_probability);

#endif
