/* Opening the store: its lock, its schema, and telling a new one from a lost one. */
#include "backend/sqlite/database_private.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { APPLICATION_ID = 0x71657374, BUSY_MS = 10000 }; /* "qest" */

static const char schema[] =
    "PRAGMA page_size = 8192; PRAGMA journal_mode = OFF; BEGIN;"
    "PRAGMA application_id = 1902474100; PRAGMA user_version = 1;"
    "CREATE TABLE meta(key TEXT PRIMARY KEY, value BLOB NOT NULL);"
    "CREATE TABLE log(serial INTEGER PRIMARY KEY, record BLOB NOT NULL);"
    "CREATE TABLE streams(id INTEGER PRIMARY KEY, snapshot BLOB NOT NULL);"
    "CREATE TABLE history(id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, last_seen INTEGER NOT NULL,"
    " least_index INTEGER NOT NULL, least_time INTEGER NOT NULL, greatest_time INTEGER NOT NULL,"
    " stored INTEGER NOT NULL, chunk BLOB NOT NULL);"
    "CREATE INDEX history_by_stream ON history(stream, last_seen); COMMIT";

static const char *const statement_texts[QEST_SQL_COUNT] = {
    [QEST_SQL_SET] = "INSERT OR REPLACE INTO meta VALUES(?2, ?1)",
    [QEST_SQL_ADD_RECORD] = "INSERT INTO log VALUES(?2, ?1)",
    [QEST_SQL_TRIM] = "DELETE FROM log WHERE serial <= ?1 RETURNING serial",
    [QEST_SQL_PUT_STREAM] = "INSERT INTO streams VALUES(?2, ?1) ON CONFLICT DO UPDATE SET snapshot = ?1",
    [QEST_SQL_DELETE_STREAM] = "DELETE FROM streams WHERE id = ?1",
    [QEST_SQL_STREAM_BYTES] = "SELECT sum(length(chunk)), count(*) FROM history WHERE stream = ?1",
    [QEST_SQL_DELETE_CHUNKS] = "DELETE FROM history WHERE stream = ?1",
    [QEST_SQL_ADD_CHUNK] = "INSERT INTO history VALUES(NULL, ?2, ?3, ?4, ?5, ?6, ?7, ?1)",
    [QEST_SQL_OLDEST_CHUNKS] = "SELECT id, stored, length(chunk) FROM history ORDER BY id",
    [QEST_SQL_EXPIRE] = "DELETE FROM history WHERE id <= ?1",
    [QEST_SQL_FIND_CHUNKS] = ("SELECT least_index, chunk FROM history WHERE stream = ?1 AND last_seen >= ?2"
                              " AND greatest_time >= ?3 AND least_time <= ?4 ORDER BY last_seen, id"),
    [QEST_SQL_FIRST_CHUNK] =
        "SELECT least_index FROM history WHERE stream = ?1 ORDER BY last_seen, id LIMIT 1",
};

uint64_t qest_database_checksum(const void *bytes, size_t size, uint64_t key)
{
    return XXH3_64bits_withSeed(bytes, size, key);
}

bool qest_database_damaged(const qest_database *database, qest_error *error)
{
    return qest_fail(error,
                     "the store in %s is damaged: %s. Nothing was changed; restore a backup, or move the "
                     "directory aside to start empty",
                     database->directory, error->text);
}

bool qest_database_fail(const qest_database *database, sqlite3 *connection, qest_error *error)
{
    /* Not sqlite3_system_errno, which a failed commit does not set. */
    int cause = errno, code = sqlite3_errcode(connection) & 0xff;
    bool from_system = (code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && cause;
    qest_error_set(error, NULL, "%s%s%s", sqlite3_errmsg(connection), from_system ? ": " : "",
                   from_system ? strerror(cause) : "");
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR || code == SQLITE_CONSTRAINT)
        return qest_database_damaged(database, error);
    return qest_fail(error, "%s: %s", database->path, error->text);
}

/* The lock goes with the process, however that ends. */
static bool lock_directory(qest_database *database, qest_error *error)
{
    const char *directory = database->directory;
    if ((mkdir(directory, 0700) != 0 && errno != EEXIST) ||
        (database->lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return qest_fail(error, "cannot use the state directory %s: %s", directory, strerror(errno));
    if (flock(database->lock, LOCK_EX | LOCK_NB) != 0)
        return qest_fail(error, "cannot lock the state directory %s: %s", directory,
                         errno == EWOULDBLOCK ? "it is in use by another qestd" : strerror(errno));
    unlinkat(database->lock, "backup.tmp", 0);
    unlinkat(database->lock, "backup.tmp-journal", 0);
    return true;
}

/* qest.mark holds a serial number that is known to have been committed. It is written after each commit and
 * never synced, so it may lag, or be torn; but if it is ahead of the database, the database has lost
 * something. */
static void read_mark(qest_database *database)
{
    uint8_t bytes[16];
    database->mark = openat(database->lock, "qest.mark", O_RDWR | O_CLOEXEC);
    if (database->mark < 0 || pread(database->mark, bytes, sizeof bytes, 0) != sizeof bytes)
        return;
    qest_bytes from = {bytes, bytes + sizeof bytes, false};
    uint64_t serial = qest_get_word(&from);
    database->marked = qest_get_word(&from) == qest_database_checksum(bytes, 8, 0) ? serial : 0;
}

bool qest_database_check_end(const qest_database *database, uint64_t serial, qest_error *error)
{
    return serial >= database->marked ||
           qest_fail(
               error,
               "the store in %s is damaged or out of date: it ends at batch %llu, but batch %llu was "
               "acknowledged. To go on from what is there, as after restoring a backup, remove qest.mark",
               database->directory, (unsigned long long)serial, (unsigned long long)database->marked);
}

static bool connect(qest_database *database, int flags, sqlite3 **connection, qest_error *error)
{
    if (sqlite3_open_v2(database->path, connection, flags | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK)
        return qest_database_fail(database, *connection, error);
    sqlite3_busy_timeout(*connection, BUSY_MS);
    /* Until the store is known to be whole, closing must not fold a damaged write-ahead log into it. */
    sqlite3_db_config(*connection, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    return true;
}

static bool execute(qest_database *database, const char *sql, qest_error *error)
{
    return sqlite3_exec(database->writer, sql, NULL, NULL, NULL) == SQLITE_OK ||
           qest_database_fail(database, database->writer, error);
}

static bool query_number(qest_database *database, const char *sql, int64_t *number, qest_error *error)
{
    sqlite3_stmt *statement = NULL;
    bool found = sqlite3_prepare_v2(database->writer, sql, -1, &statement, NULL) == SQLITE_OK &&
                 sqlite3_step(statement) == SQLITE_ROW;
    *number = found ? sqlite3_column_int64(statement, 0) : 0;
    if (!found)
        qest_database_fail(database, database->writer, error);
    sqlite3_finalize(statement);
    return found;
}

static bool check_schema(qest_database *database, qest_error *error)
{
    int64_t application = 0, version = 0;
    if (!query_number(database, "PRAGMA application_id", &application, error) ||
        !query_number(database, "PRAGMA user_version", &version, error))
        return false;
    if (application != APPLICATION_ID || version < 1) {
        qest_error_set(error, NULL, "qest.db is not a qest store");
        return qest_database_damaged(database, error);
    }
    if (version > QEST_STORE_FORMAT)
        return qest_fail(error,
                         "%s has format version %lld, from a newer qestd; this one reads up to version %d",
                         database->path, (long long)version, QEST_STORE_FORMAT);
    /* Debian builds SQLite to overwrite what is deleted, which would write the whole log a second time. */
    return execute(database,
                   "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                   "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -8192;"
                   "PRAGMA journal_size_limit = 83886080",
                   error);
}

/* True also if there is no such file to read. */
static bool sync_file(const qest_database *database, const char *name)
{
    int file = openat(database->lock, name, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return errno == ENOENT || errno == EACCES;
    bool synced = fsync(file) == 0;
    close(file);
    return synced;
}

static bool cannot_write(const qest_database *database, qest_error *error)
{
    return qest_fail(error, "cannot write to the state directory %s: %s", database->directory,
                     strerror(errno));
}

/* Under another name until it is whole, so that a qest.db that is not whole can only be a damaged one. */
static bool create_store(qest_database *database, qest_error *error)
{
    sqlite3 *connection = NULL;
    char *path = sqlite3_mprintf("%s.new", database->path);
    unlinkat(database->lock, "qest.db.new", 0);
    bool made = (path && sqlite3_open(path, &connection) == SQLITE_OK &&
                 sqlite3_exec(connection, schema, NULL, NULL, NULL) == SQLITE_OK) ||
                qest_database_fail(database, connection, error);
    sqlite3_close(connection);
    sqlite3_free(path);
    return made && ((sync_file(database, "qest.db.new") &&
                     renameat(database->lock, "qest.db.new", database->lock, "qest.db") == 0 &&
                     fsync(database->lock) == 0 && sync_file(database, "..")) ||
                    cannot_write(database, error));
}

/* SQLite would take a missing or empty file for a new store, and delete its write-ahead log. */
static bool find_store(qest_database *database, qest_error *error)
{
    struct stat file;
    bool exists = stat(database->path, &file) == 0;
    if (!exists && errno != ENOENT)
        return qest_fail(error, "%s: %s", database->path, strerror(errno));
    if (exists && file.st_size > 1)
        return true;
    if (!exists && database->mark < 0 && faccessat(database->lock, "qest.db-wal", F_OK, 0) != 0)
        return create_store(database, error);
    qest_error_set(error, NULL, "qest.db is %s", exists ? "empty" : "missing");
    return qest_database_damaged(database, error);
}

static bool take_totals(void *context, uint64_t id, qest_bytes blob, qest_error *error)
{
    (void)id;
    qest_database *database = context;
    database->totals.trimmed = qest_get_varint(&blob);
    database->totals.streams = qest_get_varint(&blob);
    database->totals.history_bytes = qest_get_varint(&blob);
    database->committed = database->totals;
    return !blob.damaged || qest_fail(error, "its totals make no sense");
}

static bool open_files(qest_database *database, qest_error *error)
{
    read_mark(database);
    if (!find_store(database, error) || !connect(database, SQLITE_OPEN_READWRITE, &database->writer, error) ||
        !check_schema(database, error) || !connect(database, SQLITE_OPEN_READONLY, &database->reader, error))
        return false;
    for (size_t i = 0; i < QEST_SQL_COUNT; i++) {
        sqlite3 *connection = i < QEST_SQL_WRITING ? database->writer : database->reader;
        if (sqlite3_prepare_v3(connection, statement_texts[i], -1, SQLITE_PREPARE_PERSISTENT,
                               &database->statements[i], NULL) != SQLITE_OK)
            return qest_database_fail(database, connection, error);
    }
    database->file = openat(database->lock, "qest.db", O_RDONLY | O_CLOEXEC);
    /* The mark gets its block now, while there is room for one. */
    if (database->mark < 0 &&
        (database->mark = openat(database->lock, "qest.mark", O_RDWR | O_CREAT | O_CLOEXEC, 0600)) >= 0)
        posix_fallocate(database->mark, 0, 16);
    /* The last daemon may have died between a write and its sync, and what is found now counts as stored. */
    if (database->mark < 0 || !sync_file(database, "qest.db-wal") || fsync(database->lock) != 0)
        return cannot_write(database, error);
    return qest_database_get(database, "totals", take_totals, database, error);
}

qest_database *qest_database_open(const char *directory, qest_error *error)
{
    qest_database *database = calloc(1, sizeof *database);
    qest_error_set(error, NULL, "out of memory");
    if (!database)
        return NULL;
    database->lock = database->mark = database->file = -1;
    pthread_mutex_init(&database->reading, NULL);
    database->directory = strdup(directory);
    /* With the "./", a relative path cannot be taken for a URI. */
    if (asprintf(&database->path, "%s%s/qest.db", strncmp(directory, "file:", 5) == 0 ? "./" : "",
                 directory) < 0)
        database->path = NULL;
    if (database->directory && database->path && lock_directory(database, error) &&
        open_files(database, error))
        return database;
    qest_database_close(database);
    return NULL;
}

void qest_database_close(qest_database *database)
{
    if (!database)
        return;
    for (size_t i = 0; i < QEST_SQL_COUNT; i++)
        sqlite3_finalize(database->statements[i]);
    sqlite3_close(database->reader);
    sqlite3_close(database->writer);
    if (database->file >= 0)
        close(database->file);
    if (database->mark >= 0)
        close(database->mark);
    if (database->lock >= 0)
        close(database->lock);
    pthread_mutex_destroy(&database->reading);
    free(database->directory);
    free(database->path);
    free(database);
}

int qest_database_copy(const qest_database *database, qest_error *error)
{
    sqlite3 *connection = NULL;
    char *sql = sqlite3_mprintf("VACUUM INTO '%.*q/backup.tmp'",
                                (int)(strlen(database->path) - strlen("/qest.db")), database->path);
    bool copied = sqlite3_open_v2(database->path, &connection, SQLITE_OPEN_READONLY, NULL) == SQLITE_OK &&
                  sqlite3_busy_timeout(connection, BUSY_MS) == SQLITE_OK &&
                  sqlite3_exec(connection, "PRAGMA temp_store = MEMORY", NULL, NULL, NULL) == SQLITE_OK &&
                  sql && sqlite3_exec(connection, sql, NULL, NULL, NULL) == SQLITE_OK;
    int copy = copied ? openat(database->lock, "backup.tmp", O_RDONLY | O_CLOEXEC) : -1;
    if (!copied)
        qest_database_fail(database, connection, error);
    else if (copy < 0)
        qest_error_set(error, NULL, "cannot open the copy: %s", strerror(errno));
    unlinkat(database->lock, "backup.tmp", 0);
    sqlite3_close(connection);
    sqlite3_free(sql);
    return copy;
}
