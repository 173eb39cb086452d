/* What the Gaussian-sum filter and its smoother share. */
#ifndef QEST_GSF_H
#define QEST_GSF_H

#include "engine/estimate/gsf/kernel.h"

enum { QEST_GSF_NODES, QEST_GSF_COMPONENTS }; /* positions in model->options */
enum { QEST_GSF_MAX_COMPONENTS = 64 };

extern const qest_method qest_method_gsf;

static inline size_t qest_gsf_components(const qest_model *model)
{
    if (!isnan(model->options[QEST_GSF_COMPONENTS]))
        return (size_t)model->options[QEST_GSF_COMPONENTS];
    /* The number of components. Cell edges in several directions need more, for as long as the cube of the
     * states leaves them affordable. */
    return model->states >= 2 && model->states <= 4 ? 30 : 10;
}

static inline const qest_gsf_kernels *qest_gsf_kernels_of(const qest_model *model)
{
    return QEST_SIMD_PICK(model->simd, qest_gsf_kernels);
}

/* Conditions `from` on one cell of the output C x + N(0, R), cutting it into at most `nodes` sub-cells for
 * each component. `to` needs room for qest_sum_split_capacity components; `work` holds 3 from->count. */
void qest_sum_split(const qest_gsf_kernels *kernels, const qest_sum *from, const double *C, double R,
                    double low, double high, size_t nodes, qest_sum *to, double *work);
size_t qest_sum_split_capacity(size_t count, size_t nodes);

/* A belief is the number of components, then a sum with room for `components` of them. */
qest_mixture qest_gsf_view(const qest_model *model, const double *belief);

/* The cost, in nats, below which components are merged after a step with noise Q has led to covariance P. */
double qest_gsf_tolerance(size_t n, const double *Q, const double *P);

/* Coordinates u in which x = origin + root u. */
typedef struct {
    const double *origin, *root;
} qest_gsf_frame;

/* Conditions `sum`, which has room for `components`, on a step's cells, after merging what costs less than
 * `tolerance`. The sum is over x if `frame` is NULL. `work` holds qest_gsf_update_size doubles. */
void qest_gsf_update(const qest_model *model, const qest_step *step, const qest_gsf_frame *frame,
                     double tolerance, qest_sum *sum, double *work);
size_t qest_gsf_update_size(const qest_model *model);

/* `scratch` holds qest_gsf_smooth_size doubles, whatever the window's length. */
void qest_gsf_smooth(const qest_model *model, qest_window *window, double *scratch);
size_t qest_gsf_smooth_size(const qest_model *model);

#endif
