/* What the files of the database share. */
#ifndef QEST_DATABASE_PRIVATE_H
#define QEST_DATABASE_PRIVATE_H

#include "backend/sqlite/database.h"

#include <pthread.h>
#include <sqlite3.h>

typedef enum {
    QEST_SQL_SET,
    QEST_SQL_ADD_RECORD,
    QEST_SQL_TRIM,
    QEST_SQL_PUT_STREAM,
    QEST_SQL_DELETE_STREAM,
    QEST_SQL_STREAM_BYTES,
    QEST_SQL_DELETE_CHUNKS,
    QEST_SQL_ADD_CHUNK,
    QEST_SQL_OLDEST_CHUNKS,
    QEST_SQL_EXPIRE,
    QEST_SQL_WRITING, /* the rest are the reader's */
    QEST_SQL_FIND_CHUNKS = QEST_SQL_WRITING,
    QEST_SQL_FIRST_CHUNK,
    QEST_SQL_COUNT,
} qest_sql;

/* Kept in the `totals` blob. */
typedef struct {
    uint64_t trimmed, streams, history_bytes;
} qest_totals;

typedef enum { QEST_SYNC_NOW, QEST_SYNC_LATER, QEST_SYNC_NEVER } qest_syncing;

struct qest_database {
    char *directory, *path;
    int lock, mark; /* descriptors of the directory and of qest.mark */
    int file; /* of qest.db, or -1; closing it would drop SQLite's locks, so it outlives the connections */
    uint64_t marked; /* the serial number that was in qest.mark */
    sqlite3 *writer, *reader;
    pthread_mutex_t reading;
    sqlite3_stmt *statements[QEST_SQL_COUNT];

    qest_totals totals, committed;
    uint64_t serial; /* of the record in the open transaction, or 0 */
    qest_syncing syncing;
    bool failed;
    bool in_doubt; /* a sync has failed, and the write-ahead log has not been emptied since */
    int frames;    /* in the write-ahead log */
    qest_error failure;
};

/* What a chunk costs in the file beyond its blob: its row, and its entry in the index. */
enum { QEST_CHUNK_OVERHEAD = 64 };

/* Describes a connection's latest failure. Always false. */
bool qest_database_fail(const qest_database *database, sqlite3 *connection, qest_error *error);

/* The checksum that follows each stored blob, seeded with its row's key. */
uint64_t qest_database_checksum(const void *bytes, size_t size, uint64_t key);

#endif
