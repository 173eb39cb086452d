/* Changing the configuration under running streams.
 *
 * The core stops taking batches and lets those under way finish. Streams whose model will change are flushed.
 * The store then saves everything, so that no part of its log belongs to the old models. Last, with every
 * lane idle, the streams move to the new ones. Until then, any failure leaves the old configuration in force.
 */
#include "core/internal.h"
#include "core/log.h"
#include "engine/stream/snapshot.h"

static const qest_model *model_under(const qest_core *core, const qest_config *config,
                                     const qest_entry *entry)
{
    const qest_rule *rule = qest_config_rule(config, entry->name);
    return rule ? rule->model : core->dormant;
}

static bool will_change(const qest_core *core, const qest_entry *entry)
{
    return entry && entry->stream &&
           model_under(core, core->reload.config, entry)->fingerprint !=
               qest_stream_model(entry->stream)->fingerprint;
}

void qest_reload_end(qest_core *core, const char *failure)
{
    qest_reload reload = core->reload;
    core->reload = (qest_reload){0};
    if (failure)
        qest_config_free(reload.config);
    qest_core_settle(core);
    reload.done(reload.context, failure);
}

static void move_stream(qest_core *core, qest_entry *entry)
{
    const qest_model *model = entry->model ? entry->model : core->dormant,
                     *old = qest_stream_model(entry->stream);
    if (model->fingerprint == old->fingerprint) {
        qest_stream_rebind(entry->stream, model);
        return;
    }
    qest_stream *stream = qest_stream_new(model, entry->name, entry->tag);
    if (!stream)
        qest_exit_out_of_memory();
    qest_stream_inherit(stream, entry->stream);
    qest_stream_free(entry->stream);
    entry->stream = stream;
    core->registry.bytes += qest_stream_size(model) - qest_stream_size(old);
    if (core->store)
        core->store->touch(core->store, entry);
    if (entry->model)
        qest_log_limited(LOG_NOTICE,
                         "stream '%s': its model changed; it keeps its index and history, and starts "
                         "afresh under '%s'",
                         entry->name, model->name);
    else
        qest_log_limited(LOG_NOTICE,
                         "stream '%s': no rule matches it now; it keeps its index and history, and takes "
                         "no readings",
                         entry->name);
}

static void apply(qest_core *core)
{
    qest_config *old = core->config;
    core->config = core->reload.config;
    for (size_t tag = 0; tag < core->registry.tag_count; tag++) {
        qest_entry *entry = core->registry.by_tag[tag];
        if (entry)
            qest_registry_assign(core, entry);
        if (entry && entry->stream)
            move_stream(core, entry);
    }
    qest_config_free(old);
    if (core->store)
        core->store->reconfigured(core->store);
    if (core->reload.changed)
        qest_log(LOG_NOTICE, "the models of %zu streams changed", core->reload.changed);
    qest_reload_end(core, NULL);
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
    const qest_registry *registry = &core->registry;
    size_t bytes = registry->bytes;
    for (size_t tag = 0; tag < registry->tag_count; tag++)
        if (will_change(core, registry->by_tag[tag])) {
            const qest_entry *entry = registry->by_tag[tag];
            core->reload.changed++;
            bytes += qest_stream_size(model_under(core, core->reload.config, entry)) -
                     qest_stream_size(qest_stream_model(entry->stream));
        }
    if (bytes > registry->bytes && bytes > core->reload.config->limits.memory / 8 * QEST_SHARE_STREAMS) {
        on_step_done(core,
                     "under the new models, the streams would need more than their share of limits.memory");
        return;
    }
    qest_batch *batch = core->reload.changed ? qest_batch_new(core, core->reload.changed) : NULL;
    if (!batch) {
        on_step_done(core, core->reload.changed ? "out of memory" : NULL);
        return;
    }
    batch->action = QEST_FLUSH;
    for (size_t tag = 0; tag < registry->tag_count; tag++)
        if (will_change(core, registry->by_tag[tag]))
            qest_batch_add_stream(batch, registry->by_tag[tag]);
    qest_batch_enlist(batch, on_flushed, core);
    qest_batch_commit(batch);
}

void qest_reload_advance(qest_core *core)
{
    qest_reload *reload = &core->reload;
    if (reload->waiting || core->batches > 0 ||
        (reload->step == 2 && qest_workers_backlog(core->workers) > 0))
        return;
    reload->waiting = true;
    switch (reload->step++) {
    case 0:
        flush_changing(core);
        break;
    case 1:
        if (core->store && !qest_config_same_streams(core->config, reload->config))
            core->store->sync(core->store, reload->config, on_step_done, core);
        else
            on_step_done(core, NULL);
        break;
    default:
        apply(core);
    }
}

void qest_core_reload(qest_core *core, qest_config *config, qest_reloaded *done, void *context)
{
    if (core->stopping || core->reload.config) {
        qest_config_free(config);
        done(context, core->stopping ? "the daemon is stopping" : "another reload is under way");
        return;
    }
    core->reload = (qest_reload){.config = config, .done = done, .context = context};
    qest_core_settle(core);
}
