#include "engine/estimate/sensor/sensor.h"

_Static_assert(sizeof(qest_sensor) == 32 * sizeof(uint64_t), "the state is saved as 32 words");

static inline qest_evidence describe(const qest_sensor *sensor, double level, bool copy, unsigned skip)
{
    bool learned = !(skip & QEST_SENSOR_SKIP_GRID);
    double step = learned ? sensor->resolution.grid.step : 0;
    unsigned angles = qest_compass_finding(&sensor->compass);
    return (qest_evidence){.low = level - step / 2,
                           .high = level + step / 2,
                           .step = step,
                           .period = angles ? qest_compass_period(angles) : 0,
                           .guessed = learned && qest_resolution_guessed(&sensor->resolution),
                           .on_off = learned && qest_resolution_on_off(&sensor->resolution),
                           .copy = copy};
}

qest_evidence qest_sensor_take(qest_sensor *sensor, double gap, double reading, unsigned skip)
{
    bool first = !qest_copies_started(&sensor->copies);
    double last = first ? reading : sensor->last, level = reading;
    sensor->last = reading;
    bool copy = qest_copies_take(&sensor->copies, gap, reading == last);
    if (!(skip & QEST_SENSOR_SKIP_ANGLE) && (first || reading != last))
        qest_compass_take(&sensor->compass, last, reading);
    if (!(skip & QEST_SENSOR_SKIP_GRID))
        level = copy ? qest_lattice_snap(&sensor->resolution.grid, reading)
                     : qest_resolution_take(&sensor->resolution, last, reading);
    return describe(sensor, level, copy, skip);
}

qest_evidence qest_sensor_peek(const qest_sensor *sensor, double reading, unsigned skip)
{
    double level =
        skip & QEST_SENSOR_SKIP_GRID ? reading : qest_lattice_snap(&sensor->resolution.grid, reading);
    return describe(sensor, level, false, skip);
}

bool qest_sensor_sound(const qest_sensor *sensor)
{
    return fabs(sensor->last) <= QEST_LARGEST_VALUE && qest_copies_sound(&sensor->copies) &&
           qest_compass_sound(&sensor->compass) && qest_resolution_sound(&sensor->resolution);
}
