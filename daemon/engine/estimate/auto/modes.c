/* Most modes are rungs of three geometric ladders, whose rules are below. Sizes are deviations, and
 * a mode's ENTER is the square root of its chance of leaving. */
#include "engine/estimate/auto/modes.h"

/* A ladder has the value `middle` at rung 3, and grows by `ratio` at each rung from 0 to 7. */
#define POWER(x, n)                                                                                          \
    (((n) % 2 ? (x) : 1) * ((n) / 2 % 2 ? (x) * (x) : 1) * ((n) / 4 ? (x) * (x) * (x) * (x) : 1))
#define RUNG(middle, ratio, n) (POWER(ratio, n) / POWER(ratio, 3) * (middle))
#define SQUARE(x) ((x) * (x))

/* Walks, from a thirtieth of a unit a reading to about one. Their rate is slight and brief. */
#define WALK_SIZE 0.15
#define WALK_RATIO 1.7
#define WALK_PUSH 0.07 /* as a share of the walk */
#define WALK_DAMPING 0.7
#define WALK_ENTER 0.1
#define WALK_ENTER_RATIO 1.3

/* Drifts: a small walk, and a rate that lasts tens of readings. */
#define DRIFT_WALK 0.015
#define DRIFT_WALK_RATIO 2.2
#define DRIFT_PUSH 0.002
#define DRIFT_PUSH_RATIO 6.0
#define DRIFT_DAMPING 0.02
#define DRIFT_DAMPING_RATIO 1.2
#define DRIFT_ENTER 0.05
#define DRIFT_ENTER_RATIO 1.3

/* Trends: a rate that lasts. The damping only keeps it bounded; with more, a steep ramp would drag. */
#define TREND_PUSH 0.002
#define TREND_PUSH_RATIO 3.0
#define TREND_SPEED 0.07
#define TREND_SPEED_RATIO 4.0
#define TREND_ENTER 0.05
#define TREND_ENTER_RATIO 1.2
#define TREND_DAMPING 1e-5

/* A hop of a few units, which at once gives way to some other mode. */
#define HOP_SIZE 3.0

/* Moves in proportion to the latest ones, however large those were: steady walks, wild walks, and swings. In
 * the last two modes the moves are wholly or partly noise. */
#define STEADY_WALK 1.0
#define STEADY_ENTER 0.15
#define WILD_WALK 7.0
#define WILD_ENTER 0.1
#define SWING_PUSH 1.0
#define SWING_ENTER 0.07
#define NOISY_WALK 0.07
#define NOISY_ENTER 0.02
#define NOISY_SWING_PUSH 0.3
#define NOISY_SWING_NOISE 0.3

/* Weights before any reading, where the middle walk has 1. They fall up each ladder. */
#define PRIOR_RATIO 0.8
#define DRIFT_PRIOR 0.5
#define TREND_PRIOR 0.7
#define MORE_NOISE_PRIOR 0.1
#define LESS_NOISE_PRIOR 0.07
#define HOP_PRIOR 0.1
#define STEADY_PRIOR 0.5
#define WILD_PRIOR 0.5
#define NOISY_PRIOR 0.05
#define PRIOR(middle, n) RUNG(middle, PRIOR_RATIO, n)
#define LADDER_PRIOR(middle, top) ((PRIOR(middle, 0) - PRIOR(middle, top) * PRIOR_RATIO) / (1 - PRIOR_RATIO))
#define PRIOR_TOTAL                                                                                          \
    (LADDER_PRIOR(1, 7) + LADDER_PRIOR(DRIFT_PRIOR, 6) + LADDER_PRIOR(TREND_PRIOR, 7) +                      \
     PRIOR(MORE_NOISE_PRIOR, 1) + PRIOR(MORE_NOISE_PRIOR, 5) + LESS_NOISE_PRIOR + HOP_PRIOR + STEADY_PRIOR + \
     2 * WILD_PRIOR + 2 * NOISY_PRIOR)

#define LOG_2 0.693

enum { TAME, HOP, ACTIVE };

/* The noise is doubled `doublings` times. A damped rate starts with the variance that it would settle at. */
#define DAMPED(X, walk, push, damping, doublings, active, enter, prior, kind)                                \
    X(walk, push, damping, SQUARE(push) / (2 * (damping)), doublings, active, enter, prior, kind)

#define WALK(X, n)                                                                                           \
    DAMPED(X, RUNG(WALK_SIZE, WALK_RATIO, n), RUNG(WALK_SIZE, WALK_RATIO, n) * WALK_PUSH, WALK_DAMPING, 0,   \
           0, RUNG(WALK_ENTER, WALK_ENTER_RATIO, n), PRIOR(1, n), TAME)

#define DRIFT(X, n, doublings, prior)                                                                        \
    DAMPED(X, RUNG(DRIFT_WALK, DRIFT_WALK_RATIO, n), RUNG(DRIFT_PUSH, DRIFT_PUSH_RATIO, n),                  \
           RUNG(DRIFT_DAMPING, DRIFT_DAMPING_RATIO, n), doublings, 0,                                        \
           RUNG(DRIFT_ENTER, DRIFT_ENTER_RATIO, n), PRIOR(prior, n), TAME)

#define TREND(X, n)                                                                                          \
    X(0, RUNG(TREND_PUSH, TREND_PUSH_RATIO, n), TREND_DAMPING,                                               \
      SQUARE(RUNG(TREND_SPEED, TREND_SPEED_RATIO, n)), 0, 0, RUNG(TREND_ENTER, TREND_ENTER_RATIO, n),        \
      PRIOR(TREND_PRIOR, n), TAME)

/* clang-format off */
#define MODES(X)                                                                                             \
    WALK(X, 0) WALK(X, 1) WALK(X, 2) WALK(X, 3) WALK(X, 4) WALK(X, 5) WALK(X, 6) WALK(X, 7)                  \
    DRIFT(X, 0, 0, DRIFT_PRIOR) DRIFT(X, 1, 0, DRIFT_PRIOR) DRIFT(X, 2, 0, DRIFT_PRIOR)                      \
    DRIFT(X, 3, 0, DRIFT_PRIOR) DRIFT(X, 4, 0, DRIFT_PRIOR) DRIFT(X, 5, 0, DRIFT_PRIOR)                      \
    DRIFT(X, 6, 0, DRIFT_PRIOR)                                                                              \
    TREND(X, 0) TREND(X, 1) TREND(X, 2) TREND(X, 3) TREND(X, 4) TREND(X, 5) TREND(X, 6) TREND(X, 7)          \
    /* Doubts about the noise: a slow and a fast drift with more of it, and a middling one with less */      \
    DRIFT(X, 1, 1, MORE_NOISE_PRIOR) DRIFT(X, 5, 1, MORE_NOISE_PRIOR) DRIFT(X, 3, -4, LESS_NOISE_PRIOR)      \
    /* walk, push, damping, doublings, noise as a share of the activity, enter, prior, kind */               \
    DAMPED(X, HOP_SIZE, 0.01, 0.1, 0, 0, 0.9, HOP_PRIOR, HOP)                                                \
    DAMPED(X, STEADY_WALK, 0.1, 0.5, 0, 0, STEADY_ENTER, STEADY_PRIOR, ACTIVE)                               \
    DAMPED(X, WILD_WALK, 0.5, 0.5, 0, 0, WILD_ENTER, WILD_PRIOR, ACTIVE)                                     \
    DAMPED(X, 0.1, SWING_PUSH, 0.1, 0, 0, SWING_ENTER, WILD_PRIOR, ACTIVE)                                   \
    DAMPED(X, NOISY_WALK, 0.01, 0.1, 0, 1, NOISY_ENTER, NOISY_PRIOR, ACTIVE)                                 \
    DAMPED(X, 0.1, NOISY_SWING_PUSH, 0.1, 0, NOISY_SWING_NOISE, NOISY_ENTER, NOISY_PRIOR, ACTIVE)
/* clang-format on */

#define WALKS(walk, ...) (float)SQUARE(walk),
#define PUSHES(walk, push, ...) (float)SQUARE(push),
#define DAMPINGS(walk, push, damping, ...) (float)(damping),
#define SPEEDS(walk, push, damping, speed, ...) (float)(speed),
#define NOISES(walk, push, damping, speed, doublings, ...) (float)(1 << (4 + (doublings))) / 16,
#define PULLS(walk, push, damping, speed, doublings, ...) (float)(LOG_2 * (doublings)),
#define ACTIVE_NOISES(walk, push, damping, speed, doublings, active, ...) (float)(active),
#define LEAVES(walk, push, damping, speed, doublings, active, enter, ...) (float)SQUARE(enter),
#define ENTERS(walk, push, damping, speed, doublings, active, enter, ...) (float)(enter),
#define PRIORS(walk, push, damping, speed, doublings, active, enter, prior, kind)                            \
    (float)((prior) / PRIOR_TOTAL),
#define ACTIVES(walk, push, damping, speed, doublings, active, enter, prior, kind) (float)((kind) == ACTIVE),
#define TAMES(walk, push, damping, speed, doublings, active, enter, prior, kind) (float)((kind) == TAME),

const qest_mode_table qest_modes = {
    {MODES(WALKS)},  {MODES(PUSHES)}, {MODES(DAMPINGS)},      {MODES(SPEEDS)},
    {MODES(NOISES)}, {MODES(PULLS)},  {MODES(ACTIVE_NOISES)}, {MODES(LEAVES)},
    {MODES(ENTERS)}, {MODES(PRIORS)}, {MODES(ACTIVES)},       {MODES(TAMES)},
};
