/* The bank's kernel, which is compiled once for each vector width. */
#include "engine/estimate/auto/bank.h"
#include "engine/estimate/auto/cell_lanes.h"

#define EACH_VECTOR _Pragma("GCC unroll 2") for (size_t i = 0; i < QEST_MODES; i += QEST_FLOATS)
#define LOAD(array) qest_floats_load((array) + i)
#define STORE(array, value) qest_floats_store((array) + i, value)

/* A mode that has lost can still win again from here, and its products stay normal floats. */
static const float LEAST_WEIGHT = 1e-15f;

/* Smaller means, in units, are taken as 0. */
static const float LEAST_MEAN = 1e-9f;

/* The share of its prior weight that counts as a mode's usage even if it is never used. */
static const float LEAST_USAGE = 0.003f;

/* No reading counts for more than this in the score, so that a wild one is not learned as noise. */
static const float MOST_SCORE = 10;

/* A Gaussian has tails outside the cell where the true distribution was already cut off. Cutting them again
 * at each reading would make a resting signal seem ever better known, so this share of the gain is refused
 * where the cut is slight and the noise small. */
static const float REFUSED_GAIN = 0.5f;

typedef struct {
    qest_floats xx, xv, vv;
} covariance;

QEST_INLINE covariance last_covariance(const qest_bank *bank, const qest_bank_input *input, size_t i)
{
    float x = input->x_scale, v = input->v_scale;
    return (covariance){LOAD(bank->xx) * (x * x), LOAD(bank->xv) * (x * v), LOAD(bank->vv) * (v * v)};
}

/* exp(-h) is replaced by 1 / (1 + h + h^2 / 2), and the drift of the value by a ratio with the right limits
 * for short and long gaps. Neither loses anything to cancellation. */
QEST_INLINE void predict(const qest_bank *bank, const qest_bank_input *input, qest_bank_trial *trial,
                         size_t i)
{
    float gap = input->gap;
    covariance last = last_covariance(bank, input, i);
    qest_floats h = LOAD(qest_modes.damping) * gap, decay = 1.0f / (1.0f + h * (1.0f + 0.5f * h));
    qest_floats carry = gap * (1.0f + 0.5f * h) * decay, v = LOAD(bank->v) * input->v_scale;
    qest_floats size = qest_floats_choose(LOAD(qest_modes.active) > 0.0f, qest_floats_of(input->activity),
                                          qest_floats_of(1));
    qest_floats push = LOAD(qest_modes.push) * size, moved = last.xv + carry * last.vv;
    qest_floats drift =
        push * (gap * gap * gap) / (3.0f + h * (2.25f + h)) + LOAD(qest_modes.walk) * size * gap;
    STORE(trial->x, LOAD(bank->x) * input->x_scale + carry * v);
    STORE(trial->v, decay * v);
    STORE(trial->xx, last.xx + (carry * (last.xv + moved) + drift));
    STORE(trial->xv, decay * moved + 0.5f * push * carry * carry);
    STORE(trial->vv, decay * decay * last.vv + 0.5f * push * carry * (1.0f + decay));
    STORE(trial->carry, carry);
    STORE(trial->decay, decay);
}

static void weigh(const qest_bank *restrict bank, const qest_bank_input *restrict input,
                  qest_bank_trial *restrict trial)
{
    _Alignas(64) float terms[4][QEST_MODES];
    EACH_VECTOR
    {
        predict(bank, input, trial, i);
        qest_floats other = input->noise * (LOAD(qest_modes.noise) - 1.0f) +
                            LOAD(qest_modes.active_noise) * input->activity +
                            qest_floats_max(LOAD(qest_modes.pull), qest_floats_of(0)) * input->grain;
        qest_floats noise = input->noise + input->doubt * other;
        STORE(trial->noise, noise);
        STORE(trial->inverse,
              1.0f / qest_floats_root(qest_floats_max(LOAD(trial->xx), qest_floats_of(0)) + noise));
    }
    EACH_VECTOR
    {
        qest_floats x = LOAD(trial->x), inverse = LOAD(trial->inverse), last = LOAD(bank->weight);
        qest_cell_moments cell = qest_cell_truncate((input->low - x) * inverse, (input->high - x) * inverse,
                                                    input->half * inverse);
        qest_floats weight = last * inverse * cell.density;
        STORE(trial->mean, cell.mean);
        STORE(trial->variance, cell.variance);
        STORE(trial->weight, weight);
        STORE(terms[0], weight);
        STORE(terms[1], weight * LOAD(qest_modes.tame));
        STORE(terms[2], last * x);
        STORE(terms[3], last);
    }
    qest_four_floats sums = qest_floats_sums(terms);
    trial->density = sums[0];
    trial->tame_density = sums[1];
    trial->predicted = sums[2];
    trial->total = sums[3];
}

/* What the stages of `update` hand on. */
typedef struct {
    _Alignas(64) float x0[QEST_MODES];
    float v0[QEST_MODES], share[QEST_MODES]; /* the share of the pool, in proportion */
    float shares, pool, pool_x, pool_v, pool_xx, pool_xv, pool_vv;
} update_work;

QEST_INLINE void update_means(qest_bank *bank, const qest_bank_input *input, const qest_bank_trial *trial,
                              update_work *work, qest_bank_moments *moments)
{
    _Alignas(64) float terms[8][QEST_MODES];
    float normal = 1 / trial->density;
    EACH_VECTOR
    {
        covariance last = last_covariance(bank, input, i);
        qest_floats step = LOAD(trial->mean) * LOAD(trial->inverse), carry = LOAD(trial->carry);
        qest_floats x = LOAD(trial->x) + LOAD(trial->xx) * step, v = LOAD(trial->v) + LOAD(trial->xv) * step;
        qest_floats x0 = LOAD(bank->x) * input->x_scale + (last.xx + carry * last.xv) * step;
        qest_floats v0 = LOAD(bank->v) * input->v_scale + (last.xv + carry * last.vv) * step;
        qest_floats weight = qest_floats_max(LOAD(trial->weight) * normal, qest_floats_of(LEAST_WEIGHT));
        qest_floats usage = LOAD(bank->usage) + input->learning * (weight - LOAD(bank->usage));
        qest_floats share = (usage + LEAST_USAGE * LOAD(qest_modes.prior)) * LOAD(qest_modes.enter);
        qest_floats leaving = weight * LOAD(qest_modes.leave);
        STORE(bank->x, x);
        STORE(bank->v, v);
        STORE(bank->weight, weight);
        STORE(bank->usage, usage);
        STORE(work->x0, x0);
        STORE(work->v0, v0);
        STORE(work->share, share);
        STORE(terms[0], weight * x);
        STORE(terms[1], weight * v);
        STORE(terms[2], weight * x0);
        STORE(terms[3], weight * v0);
        STORE(terms[4], leaving);
        STORE(terms[5], leaving * x);
        STORE(terms[6], leaving * v);
        STORE(terms[7], share);
    }
    qest_four_floats means = qest_floats_sums(terms), pool = qest_floats_sums(terms + 4);
    moments->x = means[0], moments->v = means[1], moments->x0 = means[2], moments->v0 = means[3];
    work->pool = pool[0], work->pool_x = pool[1] / pool[0], work->pool_v = pool[2] / pool[0];
    work->shares = pool[3];
}

QEST_INLINE void update_covariances(qest_bank *bank, const qest_bank_input *input,
                                    const qest_bank_trial *trial, update_work *work,
                                    qest_bank_moments *moments)
{
    _Alignas(64) float terms[20][QEST_MODES];
    EACH_VECTOR
    {
        covariance last = last_covariance(bank, input, i);
        qest_floats inverse = LOAD(trial->inverse), carry = LOAD(trial->carry), decay = LOAD(trial->decay);
        qest_floats mean = LOAD(trial->mean), variance = LOAD(trial->variance), weight = LOAD(bank->weight);
        qest_floats noise_share = LOAD(trial->noise) * inverse * inverse, state_share = 1.0f - noise_share;
        qest_floats score = qest_floats_min(mean * mean + variance - 1.0f, qest_floats_of(MOST_SCORE));
        qest_floats slight = variance * variance;
        variance += REFUSED_GAIN * state_share * (slight * slight) * (1.0f - variance);

        /* The covariances of v, x0 and v0 with the standardised reading. */
        qest_floats x0x = last.xx + carry * last.xv, v0x = last.xv + carry * last.vv;
        qest_floats v_gain = LOAD(trial->xv) * inverse, x0_gain = x0x * inverse, v0_gain = v0x * inverse;

        /* The factor 1.0001 keeps each mode's covariance positive definite in spite of rounding. */
        qest_floats lost = 1.0f - variance, kept = noise_share + state_share * variance;
        qest_floats xx = qest_floats_max(LOAD(trial->xx) * kept, qest_floats_of(QEST_BANK_LEAST_VARIANCE));
        qest_floats xv = qest_floats_flush(LOAD(trial->xv) * kept, LEAST_MEAN * LEAST_MEAN);
        qest_floats vv = qest_floats_max(LOAD(trial->vv) - v_gain * v_gain * lost, xv * (xv / xx) * 1.0001f);
        STORE(bank->xx, xx);
        STORE(bank->xv, xv);
        STORE(bank->vv, vv);

        qest_floats dx = LOAD(bank->x) - moments->x, dv = LOAD(bank->v) - moments->v;
        qest_floats dx0 = LOAD(work->x0) - moments->x0, dv0 = LOAD(work->v0) - moments->v0;
        STORE(terms[0], weight * (xx + dx * dx));
        STORE(terms[1], weight * (xv + dx * dv));
        STORE(terms[2], weight * (vv + dv * dv));
        STORE(terms[3], weight * (last.xx - x0_gain * x0_gain * lost + dx0 * dx0));
        STORE(terms[4], weight * (last.xv - x0_gain * v0_gain * lost + dx0 * dv0));
        STORE(terms[5], weight * (last.vv - v0_gain * v0_gain * lost + dv0 * dv0));
        STORE(terms[6], weight * (x0x * kept + dx0 * dx));
        STORE(terms[7], weight * (decay * last.xv - x0_gain * v_gain * lost + dx0 * dv));
        STORE(terms[8], weight * (v0x * kept + dv0 * dx));
        STORE(terms[9], weight * (decay * last.vv - v0_gain * v_gain * lost + dv0 * dv));
        STORE(terms[10], weight * mean);
        STORE(terms[11], weight * noise_share);
        STORE(terms[12], weight * noise_share * score);

        /* A mode with twice the noise may keep its weight after the learned noise has caught up. Its score is
         * then -1/2, and it must stop pulling. */
        qest_floats pull = LOAD(qest_modes.pull);
        STORE(terms[13], weight * qest_floats_choose(pull > 0.0f, pull * (1.0f + 2.0f * score), pull));
        qest_floats active = LOAD(qest_modes.active_noise) * input->activity;
        qest_floats more = (active - input->noise) / (active + input->noise);
        STORE(terms[14], qest_floats_choose(active > 0.0f, weight * more, qest_floats_of(0)));

        qest_floats leaving = weight * LOAD(qest_modes.leave);
        dx = LOAD(bank->x) - work->pool_x, dv = LOAD(bank->v) - work->pool_v;
        STORE(terms[15], leaving * (xx + dx * dx));
        STORE(terms[16], leaving * (xv + dx * dv));
        STORE(terms[17], leaving * (vv + dv * dv));
        STORE(terms[18], qest_floats_of(0));
        STORE(terms[19], qest_floats_of(0));
    }
    float sums[20];
#pragma GCC unroll 5
    for (size_t i = 0; i < 20; i += 4) {
        qest_four_floats four = qest_floats_sums(terms + i);
        memcpy(sums + i, &four, sizeof four);
    }
    moments->xx = sums[0], moments->xv = sums[1], moments->vv = sums[2];
    moments->xx0 = sums[3], moments->xv0 = sums[4], moments->vv0 = sums[5];
    moments->x0x = sums[6], moments->x0v = sums[7], moments->v0x = sums[8], moments->v0v = sums[9];
    moments->innovation = sums[10], moments->noise_share = sums[11], moments->score = sums[12];
    moments->pull = sums[13], moments->active_pull = sums[14];
    work->pool_xx = sums[15] / work->pool, work->pool_xv = sums[16] / work->pool;
    work->pool_vv = sums[17] / work->pool;
}

/* Mixing keeps the bank's mean and covariance. The new mean becomes the zero of values. */
QEST_INLINE void mix(qest_bank *bank, const qest_bank_input *input, const update_work *work, float mean)
{
    float mixing = input->learning > 0 ? 1 : 0, portion = mixing * work->pool / work->shares;
    EACH_VECTOR
    {
        qest_floats staying = LOAD(bank->weight) * (1.0f - mixing * LOAD(qest_modes.leave));
        qest_floats arriving = LOAD(work->share) * portion, weight = staying + arriving,
                    inverse = 1.0f / weight;
        qest_floats fresh = arriving * inverse, old = staying * inverse;
        qest_floats dx = work->pool_x - LOAD(bank->x), dv = work->pool_v - LOAD(bank->v);
        STORE(bank->weight, weight);
        STORE(bank->x, qest_floats_flush(LOAD(bank->x) + fresh * dx - mean, LEAST_MEAN));
        STORE(bank->v, qest_floats_flush(LOAD(bank->v) + fresh * dv, LEAST_MEAN));
        STORE(bank->xx, old * LOAD(bank->xx) + fresh * (work->pool_xx + old * dx * dx));
        STORE(bank->xv, old * LOAD(bank->xv) + fresh * (work->pool_xv + old * dx * dv));
        STORE(bank->vv, old * LOAD(bank->vv) + fresh * (work->pool_vv + old * dv * dv));
    }
}

static void update(qest_bank *restrict bank, const qest_bank_input *restrict input,
                   const qest_bank_trial *restrict trial, qest_bank_moments *restrict moments)
{
    update_work work;
    update_means(bank, input, trial, &work, moments);
    update_covariances(bank, input, trial, &work, moments);
    mix(bank, input, &work, moments->x);
}

const qest_bank_kernel QEST_TARGET(qest_bank_kernel) = {weigh, update};
