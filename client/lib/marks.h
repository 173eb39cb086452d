/* How far a subscriber has come in each stream, and what it is told about those it cannot follow exactly. */
#ifndef QEST_MARKS_H
#define QEST_MARKS_H

#include "client/lib/keys.h"
#include "client/lib/qest.h"

typedef struct {
    int64_t created;  /* 0 while there is no such stream */
    int64_t retired;  /* `created` before a deletion that the subscription may still have rows from */
    qest_place place; /* nothing at or before it is owed */
    uint64_t floor;   /* nor is anything below this index */
    uint64_t next;    /* the index expected next, of the leading kind: filtered if that is wanted */
    uint32_t lag;
    bool listed;  /* by the survey under way */
    bool due;     /* its history is to be read */
    bool settled; /* it was made due since the subscription began */
} qest_mark;

/* What a list of the streams is taken for. */
typedef enum {
    QEST_SURVEY_START,  /* each stream is followed from where it is; due are those that may have been flushed
                         */
    QEST_SURVEY_SKIP,   /* likewise, after a gap that no history can fill */
    QEST_SURVEY_BEHIND, /* due are those with new readings */
    QEST_SURVEY_SETTLE, /* due are all that are not settled */
} qest_survey;

/* Starts zeroed, but for streams.record_size and the fields up to `context`. */
typedef struct {
    bool filtered, smoothed; /* the kinds wanted; at least one */
    uint64_t from_index;
    void (*on_notice)(void *context, const char *text);
    void *context;
    qest_keys streams; /* of qest_mark */
    qest_survey survey;
    bool failed; /* memory ran short in the survey */
} qest_marks;

static inline qest_mark *qest_marks_at(const qest_marks *marks, size_t position)
{
    return qest_keys_record(&marks->streams, position);
}

static inline uint64_t qest_mark_seen(const qest_mark *mark)
{
    return mark->place.index + mark->place.lag;
}

void qest_marks_tell(const qest_marks *marks, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Finds the stream's mark or adds one, which may move the others. False if memory is short. */
bool qest_marks_find(qest_marks *marks, const char *stream, uint32_t *position);

bool qest_marks_survey(qest_marks *marks, qest_client *client, const char *pattern, qest_survey survey,
                       qest_problem *problem);

/* Call when a subscription begins. */
void qest_marks_unsettle(qest_marks *marks);

/* Starts the mark afresh for a stream with another `created`. The second tells of the loss too. */
void qest_mark_renew(qest_mark *mark, int64_t created);
void qest_marks_replace(qest_marks *marks, uint32_t position, int64_t created);

/* Moves the mark to the estimate. False if it is not owed. */
bool qest_marks_advance(const qest_marks *marks, qest_mark *mark, const qest_estimate *estimate);

static inline bool qest_marks_leads(const qest_marks *marks, const qest_estimate *estimate)
{
    return (estimate->kind == QEST_KIND_FILTERED) == marks->filtered;
}

#endif
