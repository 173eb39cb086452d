/* The distribution of one state at one reading, as several estimators have it. */
#ifndef QEST_DENSITY_H
#define QEST_DENSITY_H

#include "client/cmd/detail.h"
#include "client/cmd/plot/figure.h"
#include "client/cmd/plot/projection.h"

enum { QEST_DENSITY_POINTS = 401 };

typedef struct {
    size_t count; /* 0 if there is no such estimate */
    double at[QEST_DENSITY_POINTS], height[QEST_DENSITY_POINTS];
} qest_density;

/* Starts zeroed, but for `state`. */
typedef struct {
    size_t state;
    const char *labels[QEST_MAX_CURVES];     /* borrowed */
    qest_density curves[2][QEST_MAX_CURVES]; /* filtered and smoothed */
    size_t cell_count;
    qest_interval cells[QEST_MAX_CHANNELS];
} qest_densities;

/* The detail that rows should have. One without any is taken as Gaussian. */
qest_detail_settings qest_densities_detail(void);

/* Takes the filtered or smoothed row of the estimator in this position. `model` may be NULL. */
void qest_densities_add(qest_densities *all, size_t position, const qest_model *model, double step,
                        const qest_row *row);

/* Adds a panel for each kind of estimate that there is. */
void qest_densities_draw(const qest_densities *all, qest_figure *figure);

#endif
