#include "net/intake.h"

#include "core/log.h"
#include "engine/stream/name.h"

#include <stdlib.h>
#include <string.h>

/* A batch starts small, for sources that send a reading at a time. The next in a burst is larger. */
enum { FIRST_BATCH = 32, LARGEST_BATCH = 2048 };

/* A source waits once the loads of its unfinished batches add up to 1. This is the least load of a batch. */
#define BATCH_LOAD (1.0 / 1024)

typedef struct {
    qest_intake *intake;
    double load;
} submission;

static void resume(qest_waiter *waiter)
{
    qest_intake *intake = qest_owner_of(waiter, qest_intake, waiter);
    intake->tell(intake, QEST_INTAKE_RESUMED);
}

void qest_intake_init(qest_intake *intake, qest_core *core, const char *source,
                      void (*tell)(qest_intake *intake, qest_intake_event event))
{
    *intake = (qest_intake){.core = core, .source = source, .tell = tell, .waiter.resume = resume};
    qest_list_init(&intake->waiter.link);
}

void qest_intake_close(qest_intake *intake)
{
    qest_list_remove(&intake->waiter.link);
}

bool qest_intake_must_wait(qest_intake *intake)
{
    return intake->load >= 1 || qest_core_congested(intake->core, &intake->waiter);
}

static void note_loss(const qest_intake *intake, size_t count, const char *cause)
{
    qest_core_counters(intake->core)->lost_readings += count;
    qest_log_limited(LOG_ERR, "%zu readings from %s are lost: %s", count, intake->source, cause);
}

static void on_receipt(void *context, const qest_receipt *receipt)
{
    submission *sent = context;
    qest_intake *intake = sent->intake;
    if (receipt->result != QEST_DONE)
        note_loss(intake, receipt->count, receipt->message);
    /* The core's own refusals were logged with their names, as they were added. */
    for (size_t i = 0; receipt->remarks && i < receipt->count; i++)
        if (receipt->outcomes[i].verdict && receipt->outcomes[i].verdict < QEST_REFUSED_NO_MEMORY)
            qest_log_limited(LOG_WARNING, "a reading from %s is refused: %s", intake->source,
                             qest_refusal_text(receipt->outcomes[i].verdict));
    intake->load = --intake->batches ? intake->load - sent->load : 0;
    free(sent);
    intake->tell(intake, QEST_INTAKE_ANSWERED);
}

void qest_intake_submit(qest_intake *intake)
{
    qest_batch *batch = intake->batch;
    if (!batch)
        return;
    intake->batch = NULL;
    submission *sent = malloc(sizeof *sent);
    if (!sent) {
        note_loss(intake, intake->count, "out of memory");
        qest_batch_discard(batch);
        return;
    }
    *sent = (submission){intake, BATCH_LOAD + qest_batch_load(batch)};
    intake->load += sent->load;
    intake->batches++;
    intake->tell(intake, QEST_INTAKE_SUBMITTED);
    qest_batch_submit(batch, on_receipt, sent);
}

static bool make_room(qest_intake *intake)
{
    if (intake->batch && intake->count < intake->capacity)
        return true;
    intake->capacity = !intake->batch                     ? FIRST_BATCH
                       : intake->capacity < LARGEST_BATCH ? 4 * intake->capacity
                                                          : LARGEST_BATCH;
    qest_intake_submit(intake);
    intake->count = 0;
    intake->batch = qest_batch_new(intake->core, intake->capacity);
    return intake->batch != NULL;
}

void qest_intake_add(qest_intake *intake, const qest_grants *grants, const char *name,
                     const qest_measurement *sample)
{
    if (!make_room(intake)) {
        note_loss(intake, 1, "out of memory");
        return;
    }
    intake->count++;
    size_t size = strlen(name);
    unsigned refusal = qest_name_fault(name, size)                                   ? QEST_REFUSED_NAME
                       : grants && !qest_grants_allow(grants, QEST_RIGHT_SEND, name) ? QEST_REFUSED_DENIED
                                                                                     : QEST_ACCEPTED;
    qest_entry *entry = refusal ? NULL : qest_entry_acquire(intake->core, name, size);
    if (entry)
        refusal = qest_batch_add(intake->batch, entry, sample);
    else
        qest_batch_refuse(intake->batch, refusal = refusal ? refusal : QEST_REFUSED_NO_MEMORY);
    qest_error misfit;
    if (entry && refusal == QEST_REFUSED_SHAPE)
        qest_measurement_misfit(sample, qest_entry_model(entry), &misfit);
    if (refusal)
        qest_log_limited(LOG_WARNING, "a reading of '%s' from %s is refused: %s", name, intake->source,
                         entry && refusal == QEST_REFUSED_SHAPE ? misfit.text : qest_refusal_text(refusal));
    if (entry)
        qest_entry_release(intake->core, entry);
}
