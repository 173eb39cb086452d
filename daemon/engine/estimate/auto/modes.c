/* Each of the first three families is a geometric ladder, set by its two ends, which were found by a search
 * on simulated and real signals. The trends' damping is just kept low, or a steep ramp would drag. */
#include "engine/estimate/auto/modes.h"

enum { TAME, HOP, ACTIVE };

/* Here walk, push and speed are deviations. `enter` is the square root of the chance of leaving. */
/* clang-format off */
#define MODES(X)                                                                                             \
    /* walk    push     damping  speed    noise    pull     active   enter    prior */                       \
    /* Walks: from thousands of readings a cell to less than one */                                          \
    X(0.0081,  0.00051, 0.18,    0.00086, 1,       0,       0,       0.02,    13,      TAME)                 \
    X(0.018,   0.0012,  0.18,    0.002,   1,       0,       0,       0.028,   10,      TAME)                 \
    X(0.041,   0.0026,  0.18,    0.0044,  1,       0,       0,       0.038,   8,       TAME)                 \
    X(0.094,   0.006,   0.18,    0.01,    1,       0,       0,       0.052,   6.2,     TAME)                 \
    X(0.21,    0.014,   0.18,    0.023,   1,       0,       0,       0.072,   4.8,     TAME)                 \
    X(0.48,    0.031,   0.18,    0.052,   1,       0,       0,       0.098,   3.7,     TAME)                 \
    X(1.1,     0.069,   0.18,    0.12,    1,       0,       0,       0.13,    2.8,     TAME)                 \
    X(2.5,     0.16,    0.18,    0.27,    1,       0,       0,       0.18,    2.2,     TAME)                 \
    /* Drifts: a walk, and a rate that lasts 10 to 100 readings */                                           \
    X(0.0036,  2.6e-05, 0.0086,  0.0002,  1,       0,       0,       0.018,   6.6,     TAME)                 \
    X(0.006,   0.00015, 0.012,   0.00096, 1,       0,       0,       0.026,   3.4,     TAME)                 \
    X(0.01,    0.00088, 0.017,   0.0047,  1,       0,       0,       0.038,   1.7,     TAME)                 \
    X(0.017,   0.0051,  0.024,   0.023,   1,       0,       0,       0.056,   0.89,    TAME)                 \
    X(0.028,   0.03,    0.035,   0.11,    1,       0,       0,       0.082,   0.46,    TAME)                 \
    X(0.046,   0.17,    0.049,   0.56,    1,       0,       0,       0.12,    0.24,    TAME)                 \
    X(0.077,   1,       0.069,   2.7,     1,       0,       0,       0.18,    0.12,    TAME)                 \
    /* Trends: a rate that lasts thousands of readings */                                                    \
    X(0,       3.7e-05, 0.00012, 0.00083, 1,       0,       0,       0.05,    5.8,     TAME)                 \
    X(0,       0.00018, 0.0002,  0.0027,  1,       0,       0,       0.055,   4.3,     TAME)                 \
    X(0,       0.00084, 0.00034, 0.0085,  1,       0,       0,       0.06,    3.3,     TAME)                 \
    X(0,       0.004,   2e-05,   0.027,   1,       0,       0,       0.066,   2.4,     TAME)                 \
    X(0,       0.019,   2e-05,   0.088,   1,       0,       0,       0.073,   1.8,     TAME)                 \
    X(0,       0.089,   2e-05,   0.28,    1,       0,       0,       0.081,   1.4,     TAME)                 \
    X(0,       0.42,    2e-05,   0.91,    1,       0,       0,       0.089,   1,       TAME)                 \
    X(0,       2,       2e-05,   2.9,     1,       0,       0,       0.098,   0.77,    TAME)                 \
    /* Doubts about the noise: drifts with more of it, or less */                                            \
    X(0.0045,  5.4e-05, 0.01,    0.00038, 2.1,     0.74,    0,       0.021,   5.3,     TAME)                 \
    X(0.044,   0.15,    0.048,   0.49,    2.1,     0.74,    0,       0.12,    0.26,    TAME)                 \
    X(0.011,   0.001,   0.018,   0.0055,  0.048,   -3,      0,       0.039,   0.077,   TAME)                 \
    /* A hop of a few units, and then some other mode */                                                     \
    X(2.7,     0.022,   0.1,     0.05,    1,       0,       0,       0.95,    5.7,     HOP)                  \
    /* Moves as large as the latest ones, however large those were */                                        \
    X(0.76,    0.2,     0.5,     0.2,     1,       0,       0,       0.014,   2.9,     ACTIVE)               \
    X(3.6,     0.5,     0.5,     0.5,     1,       0,       0,       0.19,    0.16,    ACTIVE)               \
    X(0.21,    0.89,    0.1,     2,       1,       0,       0,       0.088,   0.081,   ACTIVE)               \
    /* The same, but the moves are partly noise */                                                           \
    X(0.2,     0.0089,  0.1,     0.02,    1,       0,       1,       0.07,    0.0022,  ACTIVE)               \
    X(0.1,     0.47,    0.091,   1.1,     1,       0,       0.068,   0.1,     0.0066,  ACTIVE)
/* clang-format on */

/* The sum of the column `prior`. */
#define PRIOR_TOTAL 99.3668

#define WALK(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((walk) * (walk)),
#define PUSH(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((push) * (push)),
#define DAMPING(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)(damping),
#define SPEED(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((speed) * (speed)),
#define NOISE(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)(noise),
#define PULL(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)(pull),
#define ACTIVE_NOISE(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)(active),
#define LEAVE(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((enter) * (enter)),
#define ENTER(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((enter)),
#define PRIOR(walk, push, damping, speed, noise, pull, active, enter, prior, kind)                           \
    (float)((prior) / PRIOR_TOTAL),
#define IS_ACTIVE(walk, push, damping, speed, noise, pull, active, enter, prior, kind)                       \
    (float)((kind) == ACTIVE),
#define IS_TAME(walk, push, damping, speed, noise, pull, active, enter, prior, kind) (float)((kind) == TAME),

const qest_mode_table qest_modes = {
    {MODES(WALK)},  {MODES(PUSH)},  {MODES(DAMPING)},      {MODES(SPEED)},
    {MODES(NOISE)}, {MODES(PULL)},  {MODES(ACTIVE_NOISE)}, {MODES(LEAVE)},
    {MODES(ENTER)}, {MODES(PRIOR)}, {MODES(IS_ACTIVE)},    {MODES(IS_TAME)},
};
