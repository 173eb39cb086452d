/* The streams of one partition, as a function of its log. A shard belongs to its worker's thread. */
#ifndef QEST_SHARD_H
#define QEST_SHARD_H

#include "backend/chunk.h"
#include "backend/jetstream/cluster.h"

typedef struct {
    qest_stream *stream;
    int64_t created, heard; /* `created` is 0 until a reading is accepted */
    qest_chunk *unsaved;    /* history that is not in JetStream yet, newest first */
    uint64_t saved_seen;    /* the last reading whose rows are */
    uint32_t tag;
    qest_indexed indexed;
    char name[];
} qest_resident;

typedef struct {
    qest_partition *partition;
    qest_engine *engine;
    qest_config *config; /* NULL until the log names one */
    uint64_t version;
    qest_index by_name;
    qest_resident **by_tag; /* NULL where free */
    size_t tag_count, tag_capacity, first_free;
    qest_producers producers;

    uint64_t position; /* the last message of the log that it has taken */
    qest_rows rows;
    qest_buffer section; /* the rows of the message in hand, for the output */
    qest_buffer answers; /* each a sender and an answer, to go out after the rows before it */

    size_t unsaved_bytes;
    double unsaved_cost;
} qest_shard;

/* shard.c */
void qest_shard_init(qest_shard *shard, qest_partition *partition);
void qest_shard_free(qest_shard *shard);
qest_resident *qest_shard_find(const qest_shard *shard, const char *name, size_t size);
qest_resident *qest_shard_add(qest_shard *shard, const char *name, size_t size, size_t tag);
void qest_shard_remove(qest_shard *shard, qest_resident *resident);

/* Takes the rows that the engine has left in shard->rows into the output and the history. */
void qest_shard_keep_rows(qest_shard *shard);

/* Moves every stream to other models. False, with nothing changed, if they cannot be fetched now. */
bool qest_shard_set_version(qest_shard *shard, uint64_t version);

/* Takes the next message of the log. After false, the shard is of no further use. */
bool qest_shard_take(qest_shard *shard, qest_bytes message);

/* answer.c */
void qest_shard_answer(qest_shard *shard, const qest_parcel *parcel);

/* archive.c */

/* Into a new shard. */
bool qest_shard_load(qest_shard *shard);

/* Stores the history and a snapshot, and trims the log behind it. Returns the snapshot's size, or 0. */
size_t qest_shard_save(qest_shard *shard);
void qest_shard_forget_history(const qest_shard *shard, const qest_resident *resident);

/* The end of the subject under which a stream's history is stored. */
typedef struct {
    char text[33];
} qest_history_key;

qest_history_key qest_resident_key(const qest_resident *resident);

/* recall.c: false if the stored history cannot be read now. */
bool qest_shard_search(const qest_shard *shard, qest_resident *resident, qest_history_search *search,
                       uint64_t *oldest);

#endif
