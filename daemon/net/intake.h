/* Readings by name, for a source that gets no acknowledgements. It batches them, and logs what is refused. */
#ifndef QEST_INTAKE_H
#define QEST_INTAKE_H

#include "core/core.h"
#include "net/access.h"

typedef enum {
    QEST_INTAKE_SUBMITTED, /* the intake must outlive this batch, */
    QEST_INTAKE_ANSWERED,  /* which has now ended; the intake is not touched again for it */
    QEST_INTAKE_RESUMED,   /* the core has room again */
} qest_intake_event;

typedef struct qest_intake qest_intake;
struct qest_intake {
    size_t batches; /* under way */

    /* The rest is private. */
    qest_core *core;
    const char *source;
    void (*tell)(qest_intake *intake, qest_intake_event event);
    qest_batch *batch;
    size_t count, capacity;
    double load;
    qest_waiter waiter;
};

/* `source` names it in the log, and is not copied. */
void qest_intake_init(qest_intake *intake, qest_core *core, const char *source,
                      void (*tell)(qest_intake *intake, qest_intake_event event));
void qest_intake_close(qest_intake *intake);

/* Whether the source should stop for now. If so, it is told when that may have changed. */
bool qest_intake_must_wait(qest_intake *intake);

/* `grants` may be NULL for a source that may send to any stream. Submit before the loop's next turn. */
void qest_intake_add(qest_intake *intake, const qest_grants *grants, const char *name,
                     const qest_measurement *sample);
void qest_intake_submit(qest_intake *intake);

#endif
