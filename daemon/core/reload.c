/* Changing the configuration under running streams.
 *
 * The core stops taking batches and lets those under way finish. Streams whose model will change are flushed.
 * The backend then ends the part of its log that belongs to the old models. Last, with every worker idle, the
 * streams move to the new ones. Until then, any failure leaves the old configuration in force. */
#include "core/internal.h"

void qest_reload_end(qest_core *core, const char *failure)
{
    qest_reload reload = core->reload;
    core->reload = (qest_reload){0};
    if (failure)
        qest_config_free(reload.config);
    qest_core_settle(core);
    reload.done(reload.context, failure);
}

static void on_step_done(void *context, const char *failure)
{
    qest_core *core = context;
    core->reload.waiting = false;
    if (failure)
        qest_reload_end(core, failure);
    qest_core_settle(core);
}

static void on_flushed(void *context, const qest_receipt *receipt)
{
    on_step_done(context, receipt->result == QEST_DONE ? NULL : receipt->message);
}

static void flush_changing(qest_core *core)
{
    qest_batch *flush = NULL;
    const char *obstacle = qest_table_plan_rebind(&core->table, core->reload.config, &flush);
    if (!flush) {
        on_step_done(core, obstacle);
        return;
    }
    qest_batch_begin(flush, on_flushed, core);
    qest_batch_commit(flush);
}

void qest_reload_advance(qest_core *core)
{
    qest_reload *reload = &core->reload;
    qest_backend *backend = core->backend;
    if (reload->waiting || core->batches > 0 ||
        (reload->step == QEST_RELOAD_REBIND && qest_workers_backlog(core->table.workers) > 0))
        return;
    reload->waiting = true;
    switch (reload->step++) {
    case QEST_RELOAD_FLUSH:
        flush_changing(core);
        break;
    case QEST_RELOAD_SYNC:
        if (backend && !qest_config_same_streams(core->table.config, reload->config))
            backend->sync(backend, reload->config, on_step_done, core);
        else
            on_step_done(core, NULL);
        break;
    case QEST_RELOAD_REBIND:
        qest_table_rebind(&core->table, reload->config);
        if (backend)
            backend->reconfigured(backend);
        qest_reload_end(core, NULL);
    }
}

bool qest_core_is_busy(const qest_core *core)
{
    return core->stopping || core->reload.config;
}

void qest_core_reload(qest_core *core, qest_config *config, qest_reloaded *done, void *context)
{
    if (qest_core_is_busy(core)) {
        qest_config_free(config);
        done(context, core->stopping ? "the daemon is stopping" : "another reload is under way");
        return;
    }
    core->reload = (qest_reload){.config = config, .done = done, .context = context};
    qest_core_settle(core);
}
