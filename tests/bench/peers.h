/* Other libraries' filters, on the model that qest's are given. Each runs over `count` rows of (y, u), and
 * returns the last filtered mean of the first state. */
#ifndef QEST_BENCH_PEERS_H
#define QEST_BENCH_PEERS_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    size_t states;
    const double *A, *B, *C, *Q, *x0, *P0;
    double D, R, step;
} peer_model;

/* cv::KalmanFilter, with step^2/12 added to R: one predict and one correct a reading. */
double peer_opencv(const peer_model *model, size_t count, const double *data);

/* Orocos BFL's bootstrap filter, with the probability of the cell as its likelihood. One state only: in a
 * ColumnVector, as its own examples have it, or if `scalar` in a bare double, which saves it allocating. */
double peer_bfl(const peer_model *model, bool scalar, size_t particles, size_t count, const double *data);

#ifdef __cplusplus
}
#endif

#endif
