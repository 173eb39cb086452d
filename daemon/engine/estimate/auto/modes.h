/* The ways in which a signal may move. `kind: auto` runs a filter for each, and weighs them by how well they
 * foresee the readings.
 *
 * Every mode is a value x and a rate v, with dx = v dt + walk and dv = -damping v dt + push. Lengths are in
 * units, the deviation of one reading's error, and times are in paces, the usual gap between readings. */
#ifndef QEST_AUTO_MODES_H
#define QEST_AUTO_MODES_H

enum { QEST_MODES = 32 };

typedef struct {
    _Alignas(64) float walk[QEST_MODES]; /* variance gained by the value in a pace */
    float push[QEST_MODES];              /* variance gained by the rate in a pace */
    float damping[QEST_MODES];           /* share of the rate that is lost in a pace */
    float speed[QEST_MODES];             /* variance of the rate at a start */
    float noise[QEST_MODES];             /* noise variance, as a multiple of the learned one */
    float pull[QEST_MODES];              /* its logarithm: where the mode would take the learned one */
    float active_noise[QEST_MODES];      /* further noise variance, as a share of the activity */
    float leave[QEST_MODES];             /* chance of giving way to another mode at a reading */
    float enter[QEST_MODES];  /* appeal to what leaves the others: brief modes are entered more often */
    float prior[QEST_MODES];  /* weight before any reading; these add up to 1 */
    float active[QEST_MODES]; /* 1 if walk, push and speed are multiples of the activity, or 0 */
    float tame[QEST_MODES];   /* 0 if the mode is so wide that it would hide a glitch, or 1 */
} qest_mode_table;

extern const qest_mode_table qest_modes;

#endif
