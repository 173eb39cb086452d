/* One step of the model in standard coordinates: those in which a reading's prediction has mean 0 and
 * covariance I. A direction in which the state is known exactly is given fresh noise and no effect on the
 * state, so densities have full rank whatever A, Q and P0 are, and units drop out. */
#ifndef QEST_GRID_MOVE_H
#define QEST_GRID_MOVE_H

#include "engine/estimate/grid/field.h"
#include "engine/estimate/method.h"

/* y' = carry(y) + N(0, Q), and the state is place(y'). */
typedef struct {
    qest_affine carry, place;
    double Q[4];
} qest_grid_move;

/* From a reading whose state is place(y), where y has the moments `filtered`. */
qest_grid_move qest_grid_move_make(size_t states, const qest_step *step, const qest_affine *place,
                                   const qest_blob *filtered);

/* Writes the step's cells as cuts in y', leaving out those of outputs already known. Returns their number. */
size_t qest_grid_move_cuts(const qest_model *model, const qest_step *step, const qest_grid_move *move,
                           qest_cut *cuts);

/* Both tabulate into `values` over `square`, and use a table's worth of `work`. */

/* The density of y', from that of y. */
qest_grid_table qest_grid_move_forward(const qest_grid_move *move, const qest_field *density,
                                       const qest_blob *filtered, const qest_affine *square, double *values,
                                       double *work);

/* The likelihood of y, from that of y', whose smoothed mass lies in the square `later`. */
qest_grid_table qest_grid_move_backward(const qest_grid_move *move, const qest_field *likelihood,
                                        const qest_affine *later, const qest_affine *square, double *values,
                                        double *work);

#endif
