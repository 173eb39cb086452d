/* What the commands that talk to a daemon share: their flags, and how they end. */
#ifndef QEST_REMOTE_H
#define QEST_REMOTE_H

#include "client/lib/qest.h"
#include "client/table/writer.h"

/* --server, --timeout and the flags of access, for a group whose settings are a qest_client_options. */
extern const qest_flag qest_remote_flags[];

/* Reports the problem on standard error, and returns the exit status for it. */
int qest_remote_fail(const qest_usage *usage, const qest_problem *problem);

/* Closes the writer, which may be NULL, and reports its failure and `problem`'s, unless that is NULL. Returns
 * the exit status. */
int qest_remote_finish(const qest_usage *usage, qest_writer *writer, const qest_problem *problem);

extern const qest_problem qest_remote_no_memory;

/* Appends an estimate in the form that the writer takes. NULL if memory is short. */
const qest_row *qest_remote_row(qest_rows *rows, const qest_estimate *estimate);

#endif
