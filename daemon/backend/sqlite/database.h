/* The SQLite file and its tables, and nothing of what the blobs in them mean. docs/storage.md describes them.
 *
 * Each blob ends in a checksum, which is added and checked here: one that is passed in has 8 bytes of room
 * past its end. Every call blocks. One thread at a time may write; any may read history or make a copy. */
#ifndef QEST_DATABASE_H
#define QEST_DATABASE_H

#include "backend/chunk.h"

enum { QEST_STORE_FORMAT = 1 };

typedef struct qest_database qest_database;

/* Creates the directory and the store where there is none, and locks it. */
qest_database *qest_database_open(const char *directory, qest_error *error);
void qest_database_close(qest_database *database);

/* ---- Recovery. A visitor's bytes last until it returns. ---- */

typedef bool qest_blob_visitor(void *context, uint64_t id, qest_bytes blob, qest_error *error);

/* Calls `visit` only if the key has a value. */
bool qest_database_get(qest_database *database, const char *key, qest_blob_visitor *visit, void *context,
                       qest_error *error);
bool qest_database_each_stream(qest_database *database, qest_blob_visitor *visit, void *context,
                               qest_error *error);

/* In order. A record's id is the serial number of its last batch. */
bool qest_database_each_record(qest_database *database, qest_blob_visitor *visit, void *context,
                               qest_error *error);

/* The serial number of the last batch that was trimmed from the log. */
uint64_t qest_database_trimmed(const qest_database *database);

/* Fails if batches after this one are known to have been committed. */
bool qest_database_check_end(const qest_database *database, uint64_t serial, qest_error *error);

/* Wraps an error in the advice for a damaged store. Always false. */
bool qest_database_damaged(const qest_database *database, qest_error *error);

/* ---- Writing. Between begin and commit, the first failure is kept, and later calls do nothing. ---- */

/* Unless `synced`, the transaction reaches the disk with the next one that is, and never ahead of an earlier
 * one. */
void qest_database_begin(qest_database *database, bool synced);
bool qest_database_commit(qest_database *database, qest_error *error);

void qest_database_set(qest_database *database, const char *key, uint8_t *blob, size_t size);
void qest_database_add_record(qest_database *database, uint64_t serial, uint8_t *blob, size_t size);
void qest_database_trim(qest_database *database, uint64_t serial);
void qest_database_put_stream(qest_database *database, uint64_t id, bool is_new, uint8_t *blob, size_t size);
void qest_database_delete_stream(qest_database *database, uint64_t id);
void qest_database_add_chunk(qest_database *database, uint64_t stream, int64_t stored, qest_chunk *chunk);

/* Deletes some of the oldest chunks, while they were stored before `before` or take more than `most_bytes`.
 * Returns when the oldest left was stored, INT64_MIN if more must go, or INT64_MAX if there is none. */
int64_t qest_database_expire(qest_database *database, int64_t before, uint64_t most_bytes);

/* As of the last commit. */
uint64_t qest_database_history_bytes(const qest_database *database);

/* ---- From any thread ---- */

bool qest_database_search(qest_database *database, uint64_t stream, qest_history_search *search,
                          uint64_t *oldest, qest_error *error);

/* A consistent copy, as the descriptor of a file with no name, or -1. One at a time. */
int qest_database_copy(const qest_database *database, qest_error *error);

#endif
