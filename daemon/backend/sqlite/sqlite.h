/* The backend of a single daemon: one SQLite file. docs/storage.md describes it. */
#ifndef QEST_SQLITE_H
#define QEST_SQLITE_H

#include "core/core.h"

/* Opens the store in the state directory, or makes one, and brings the core's streams back from it. */
qest_backend_open qest_sqlite_open;

#endif
