/* Notices readings that are angles, in degrees or radians, from 0 or about 0. The seam is where the two ends
 * of such a range meet. An angle leaps from end to end just when a move of its usual size crosses the seam.
 */
#ifndef QEST_COMPASS_H
#define QEST_COMPASS_H

#include <stdbool.h>
#include <stdint.h>

/* In bits. The evidence stays at this once it has got there, until a reading falls outside the range. */
#define QEST_COMPASS_PROOF 5.0

/* Starts zeroed. */
typedef struct {
    double lowest, highest; /* of 0 and the readings since one fell outside the range */
    double stride;          /* the usual size of a change, or 0 if none has been seen */
    double evidence;        /* that the readings are angles, in bits */
} qest_compass;

/* Learns from a change of reading. For a stream's first, `last` is the reading itself. */
void qest_compass_take(qest_compass *compass, double last, double reading);

/* A number for the range of angles that the readings have been found to wrap in, or 0 if they have not. */
uint16_t qest_compass_finding(const qest_compass *compass);

/* Each of these takes a finding that is not 0. Radians may be rounded to just outside their range. */
double qest_compass_period(unsigned finding);
bool qest_compass_holds(unsigned finding, double reading);
double qest_compass_wrap(unsigned finding, double angle);

bool qest_compass_sound(const qest_compass *compass);

#endif
