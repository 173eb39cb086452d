/* What the parts of the particle filter share. */
#ifndef QEST_PF_H
#define QEST_PF_H

#include "engine/estimate/pf/resample.h"

/* Positions in model->options. */
enum { QEST_PF_PARTICLES, QEST_PF_SEED, QEST_PF_RESAMPLE, QEST_PF_MOVE, QEST_PF_AS_PRINTED, QEST_PF_WALK };
enum { QEST_PF_STAY, QEST_PF_MH, QEST_PF_RWM };

static inline qest_cloud_shape qest_pf_shape(const qest_model *model)
{
    return qest_cloud_shape_of(model->simd, model->states, (size_t)model->options[QEST_PF_PARTICLES]);
}

/* The filter draws for purpose 0, and the smoother for 1. */
static inline qest_random qest_pf_random(const qest_model *model, const qest_step *step, uint64_t purpose)
{
    return (qest_random){qest_random_mix(step->seed, 2 * (uint64_t)model->options[QEST_PF_SEED] + purpose)};
}

/* A belief holds these, in this order. */
typedef struct {
    const double *weights, *points, *mean, *covariance;
    double blur; /* of the step that led here */
} qest_pf_belief;

static inline qest_pf_belief qest_pf_view(qest_cloud_shape shape, const double *belief)
{
    size_t n = shape.states;
    const double *mean = belief + (n + 1) * shape.stride;
    return (qest_pf_belief){belief, belief + shape.stride, mean, mean + n, mean[n + n * n]};
}

/* Prediction. Noise that is too narrow to part copies of a particle is helped by a `blur` from 0 to 1: each
 * particle stands for a Gaussian with that share of the cloud's covariance, and is drawn toward the mean so
 * that the cloud's first two moments stay as they were (Liu and West, 2001). */

/* The least blur that the step needs; usually 0. `work` holds 4 n x n. */
double qest_pf_blur(qest_cloud_shape shape, const qest_step *step, const double *covariance, double *work);

/* Where each particle is expected next, and the covariance about that. `work` holds n x n. */
void qest_pf_predict(qest_cloud_shape shape, const qest_step *step, const qest_pf_belief *from, double blur,
                     double *centres, double *spread, double *work);

/* One reading's update, laid out in scratch. */
typedef struct {
    const qest_model *model;
    const qest_step *step;
    qest_cloud_shape shape;
    qest_random random;
    double *weights, *points;       /* the result */
    double *centres, *noise;        /* clouds: before resampling, a point is its centre + root noise */
    double *spare[2];               /* clouds */
    double *fit, *rows[2];          /* rows; `fit` is each point's scaled likelihood */
    double *spread, *root, *square; /* n x n; `square` is free, and holds four */
    uint32_t *picks;
    qest_pivots pivots;
    double scales[QEST_MAX_CHANNELS]; /* keep a product of likelihoods in range */
} qest_pf_update;

/* Scales weights to sum to 1, and returns the effective number of particles: 0 if there is no weight. */
double qest_pf_normalise(qest_pf_update *update);

/* Resamples the weights by the model's scheme, leaving `picks`. */
void qest_pf_pick(qest_pf_update *update);

/* One Metropolis-Hastings step for each resampled point. Uses up centres, noise and fit. */
void qest_pf_move(qest_pf_update *update);

/* Draws from the transition conditioned on the cells, given centres, spread and the earlier weights. Returns
 * false if too few particles could have led to the reading. */
bool qest_pf_draw_adapted(qest_pf_update *update);

/* Draws from the update of a Gaussian prediction, which is overwritten. */
void qest_pf_draw_gaussian(qest_pf_update *update, double *mean, double *covariance);

size_t qest_pf_filter_scratch(qest_cloud_shape shape);
void qest_pf_filter(const qest_model *model, const qest_step *step, const double *from, double *to,
                    double *mean, double *covariance, double *scratch);

/* The number of paths drawn backward to smooth `wanted` readings. */
size_t qest_pf_paths(size_t particles, size_t wanted);
size_t qest_pf_smooth_scratch(qest_cloud_shape shape);
void qest_pf_smooth(const qest_model *model, qest_window *window, double *scratch);

#endif
