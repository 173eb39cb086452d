/* What can be asked of `kind: auto` without changing it. */
#include "engine/estimate/auto/auto.h"

#include "engine/estimate/gaussian.h"

#include <math.h>

qest_auto_moments qest_auto_predict(const qest_auto *self, const qest_auto_options *options, double gap)
{
    qest_auto copy = *self;
    qest_auto_task task = {&copy, *options, .reading = {.gap = gap, .absent = true}};
    qest_auto_run(1, &task);
    return task.result.filtered;
}

void qest_auto_observe(const qest_auto *self, const qest_auto_reading *reading, qest_auto_moments *moments)
{
    const double C[2] = {1, 0};
    double R = self->scales.noise, cross[2], shift[2],
           variance = qest_gaussian_output(2, C, R, moments->P, cross);
    double centre = 0.5 * (reading->low + reading->high), period = isfinite(centre) ? reading->period : 0;
    double turns = period > 0 ? period * nearbyint((moments->mean[0] - centre) / period) : 0;
    qest_cell cell = {.low = reading->low + turns, .high = reading->high + turns};
    if (variance >= QEST_LEAST_VARIANCE)
        qest_gaussian_update(2, C, R, cross, variance,
                             qest_gaussian_truncate(NULL, &cell, moments->mean[0], variance), moments->mean,
                             moments->P, shift);
}

/* No field is used as an index or a length, so the only harm in a bad state is bad numbers. */
bool qest_auto_sound(const qest_auto *self)
{
    const qest_motion *motion = &self->motion;
    const qest_bank *bank = &motion->bank;
    const qest_scales *scales = &self->scales;
    const qest_leaps *leaps = &self->leaps;
    const double sizes[] = {motion->unit,        motion->pace,    scales->step,        scales->noise,
                            scales->activity,    scales->miss,    scales->pace,        scales->waited,
                            scales->information, leaps->reach,    leaps->glitch_reach, leaps->jumps,
                            leaps->glitches,     self->last_width};
    bool sound = isfinite(motion->value + motion->rate + scales->innovation + self->last + self->skew);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        sound = sound && sizes[i] >= 0 && isfinite(sizes[i]);
    for (size_t i = 0; i < QEST_MODES; i++) {
        double all = (double)bank->x[i] + bank->v[i] + bank->xx[i] + bank->xv[i] + bank->vv[i] +
                     bank->weight[i] + bank->usage[i];
        sound = sound && isfinite(all) && bank->xx[i] >= 0 && bank->vv[i] >= 0 && bank->usage[i] >= 0 &&
                (bank->weight[i] > 0 || !scales->count);
    }
    return sound && (!scales->count || (motion->unit > 0 && motion->pace > 0 && scales->information > 0));
}
