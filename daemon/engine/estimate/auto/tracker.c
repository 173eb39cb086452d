#include "engine/estimate/auto/tracker.h"

static bool has_quantizer(const qest_model *model)
{
    return model->quantizers->form != QEST_QUANTIZER_NONE;
}

static unsigned given(const qest_model *model)
{
    return (has_quantizer(model) ? QEST_SENSOR_SKIP_GRID : 0) |
           (isnan(model->wrap) ? 0 : QEST_SENSOR_SKIP_ANGLE);
}

static inline void describe(const qest_model *model, const qest_evidence *seen, double value,
                            qest_auto_reading *reading)
{
    *reading = (qest_auto_reading){.low = seen->low,
                                   .high = seen->high,
                                   .step = seen->step,
                                   .period = seen->period,
                                   .absent = seen->copy,
                                   .on_off = seen->on_off};
    if (model->wrap > 0)
        reading->period = model->wrap;
    if (!has_quantizer(model))
        return;
    const qest_quantizer *quantizer = model->quantizers;
    qest_interval cell;
    qest_quantizer_cell(quantizer, value, &cell);
    reading->low = cell.low;
    reading->high = cell.high;
    reading->step = qest_quantizer_width(quantizer, &cell);
    /* One bit has no finite cell, and nothing else to tell the signal's size by. */
    if (reading->step == 0)
        reading->step = quantizer->form == QEST_QUANTIZER_TABLE
                            ? fabs(quantizer->levels[1] - quantizer->levels[0])
                            : quantizer->step;
}

void qest_tracker_sense(qest_tracker *self, const qest_model *model, double gap, double value,
                        qest_auto_reading *reading)
{
    double silence = self->unheard + gap;
    self->unheard = isnan(value) ? silence : 0;
    if (isnan(value)) {
        *reading = (qest_auto_reading){.gap = gap, .absent = true};
        return;
    }
    qest_evidence seen = qest_sensor_take(&self->sensor, silence, value, given(model));
    describe(model, &seen, value, reading);
    reading->gap = reading->absent ? gap : qest_ties_spread(&self->ties, gap, silence);
}

qest_auto_reading qest_tracker_peek(const qest_tracker *self, const qest_model *model, double value)
{
    qest_evidence seen = qest_sensor_peek(&self->sensor, value, given(model));
    qest_auto_reading reading;
    describe(model, &seen, value, &reading);
    return reading;
}

bool qest_tracker_is_sure(const qest_tracker *self, const qest_model *model)
{
    return has_quantizer(model) || !qest_resolution_guessed(&self->sensor.resolution);
}

bool qest_tracker_sound(const qest_tracker *self)
{
    return qest_auto_sound(&self->filter) && qest_sensor_sound(&self->sensor) &&
           qest_ties_sound(&self->ties) && self->unheard >= 0 && isfinite(self->unheard);
}
