/* A subscriber's offset in each stream: the last estimate that it was given. After a lost connection, a
 * survey (a list of the daemon's streams) shows which of them have history to be read from there. An estimate
 * is owed if the subscriber has yet to be given it. */
#ifndef QEST_OFFSETS_H
#define QEST_OFFSETS_H

#include "client/lib/keys.h"
#include "client/lib/qest.h"

typedef struct {
    int64_t created;  /* 0 while there is no such stream */
    int64_t retired;  /* `created` of a deleted stream of this name, whose rows may still arrive */
    qest_place place; /* no estimate at or before it is owed */
    uint64_t floor;   /* no estimate below this index is owed */
    uint64_t next;    /* the index expected next, of the leading kind: filtered if that is wanted */
    uint32_t lag;
    bool listed;  /* by the survey under way */
    bool due;     /* its history is to be read */
    bool settled; /* its history has been due since the subscription began */
} qest_offset;

/* Why the streams are listed, which decides whose history is due to be read. */
typedef enum {
    QEST_SURVEY_START,  /* begin at the present; read only whether each stream was flushed */
    QEST_SURVEY_SKIP,   /* skip to the present, after a gap that no history can fill */
    QEST_SURVEY_BEHIND, /* read the streams that have new readings */
    QEST_SURVEY_SETTLE, /* read every stream that is not settled */
} qest_survey;

/* Starts zeroed, but for streams.record_size and the fields up to `context`. */
typedef struct {
    bool filtered, smoothed; /* the kinds wanted; at least one */
    uint64_t from_index;
    void (*on_notice)(void *context, const char *text);
    void *context;
    qest_keys streams; /* of qest_offset */
    qest_survey survey;
    bool failed; /* memory ran short in the survey */
} qest_offsets;

static inline qest_offset *qest_offsets_at(const qest_offsets *offsets, size_t position)
{
    return qest_keys_record(&offsets->streams, position);
}

/* The index of the latest reading that the estimate at this offset had seen. */
static inline uint64_t qest_offset_seen(const qest_offset *offset)
{
    return offset->place.index + offset->place.lag;
}

void qest_offsets_tell(const qest_offsets *offsets, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Finds the stream's offset or adds one, which may move the others. False if memory is short. */
bool qest_offsets_find(qest_offsets *offsets, const char *stream, uint32_t *position);

bool qest_offsets_survey(qest_offsets *offsets, qest_client *client, const char *pattern, qest_survey survey,
                         qest_problem *problem);

/* Call when a subscription begins: each stream's history must then be read once more. */
void qest_offsets_unsettle(qest_offsets *offsets);

/* Both start an offset afresh, for a stream that was deleted and now has another `created`, or 0.
 * qest_offsets_replace also tells `on_notice` what was lost. */
void qest_offset_renew(qest_offset *offset, int64_t created);
void qest_offsets_replace(qest_offsets *offsets, uint32_t position, int64_t created);

/* Moves the offset to the estimate. False if it is not owed. */
bool qest_offsets_advance(const qest_offsets *offsets, qest_offset *offset, const qest_estimate *estimate);

/* Whether the estimate is of the leading kind, by whose indices a gap is noticed. */
static inline bool qest_offsets_leads(const qest_offsets *offsets, const qest_estimate *estimate)
{
    return (estimate->kind == QEST_KIND_FILTERED) == offsets->filtered;
}

#endif
