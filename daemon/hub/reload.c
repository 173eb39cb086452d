/* Changing the configuration under running streams.
 *
 * The hub stops taking batches and lets those under way finish. Streams whose model will change are flushed.
 * The store then saves everything, so that no part of its log belongs to the old models. Last, with every
 * lane idle, the streams move to the new ones. Until then, any failure leaves the old configuration in force.
 */
#include "hub/internal.h"
#include "log.h"
#include "stream/snapshot.h"

static const qest_model *model_under(const qest_hub *hub, const qest_config *config, const qest_entry *entry)
{
    const qest_rule *rule = qest_config_rule(config, entry->name);
    return rule ? rule->model : hub->dormant;
}

static bool will_change(const qest_hub *hub, const qest_entry *entry)
{
    return entry && entry->stream &&
           model_under(hub, hub->reload.config, entry)->fingerprint !=
               qest_stream_model(entry->stream)->fingerprint;
}

void qest_reload_end(qest_hub *hub, const char *failure)
{
    qest_reload reload = hub->reload;
    hub->reload = (qest_reload){0};
    if (failure)
        qest_config_free(reload.config);
    qest_hub_settle(hub);
    reload.done(reload.context, failure);
}

static void move_stream(qest_hub *hub, qest_entry *entry)
{
    const qest_model *model = entry->model ? entry->model : hub->dormant,
                     *old = qest_stream_model(entry->stream);
    if (model->fingerprint == old->fingerprint) {
        qest_stream_rebind(entry->stream, model);
        return;
    }
    qest_stream *stream = qest_stream_new(model, entry->name, entry->tag);
    if (!stream)
        qest_hub_out_of_memory();
    qest_stream_inherit(stream, entry->stream);
    qest_stream_free(entry->stream);
    entry->stream = stream;
    hub->registry.bytes += qest_stream_size(model) - qest_stream_size(old);
    if (hub->store)
        hub->store->touch(hub->store, entry);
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

static void apply(qest_hub *hub)
{
    qest_config *old = hub->config;
    hub->config = hub->reload.config;
    for (size_t tag = 0; tag < hub->registry.tag_count; tag++) {
        qest_entry *entry = hub->registry.by_tag[tag];
        if (entry)
            qest_registry_assign(hub, entry);
        if (entry && entry->stream)
            move_stream(hub, entry);
    }
    qest_config_free(old);
    if (hub->store)
        hub->store->reconfigured(hub->store);
    if (hub->reload.changed)
        qest_log(LOG_NOTICE, "the models of %zu streams changed", hub->reload.changed);
    qest_reload_end(hub, NULL);
}

static void on_step_done(void *context, const char *failure)
{
    qest_hub *hub = context;
    hub->reload.waiting = false;
    if (failure)
        qest_reload_end(hub, failure);
    qest_hub_settle(hub);
}

static void on_flushed(void *context, const qest_receipt *receipt)
{
    on_step_done(context, receipt->result == QEST_DONE ? NULL : receipt->message);
}

static void flush_changing(qest_hub *hub)
{
    const qest_registry *registry = &hub->registry;
    size_t bytes = registry->bytes;
    for (size_t tag = 0; tag < registry->tag_count; tag++)
        if (will_change(hub, registry->by_tag[tag])) {
            const qest_entry *entry = registry->by_tag[tag];
            hub->reload.changed++;
            bytes += qest_stream_size(model_under(hub, hub->reload.config, entry)) -
                     qest_stream_size(qest_stream_model(entry->stream));
        }
    if (bytes > registry->bytes && bytes > hub->reload.config->limits.memory / 8 * QEST_SHARE_STREAMS) {
        on_step_done(hub,
                     "under the new models, the streams would need more than their share of limits.memory");
        return;
    }
    qest_batch *batch = hub->reload.changed ? qest_batch_new(hub, hub->reload.changed) : NULL;
    if (!batch) {
        on_step_done(hub, hub->reload.changed ? "out of memory" : NULL);
        return;
    }
    batch->action = QEST_FLUSH;
    for (size_t tag = 0; tag < registry->tag_count; tag++)
        if (will_change(hub, registry->by_tag[tag]))
            qest_batch_add_stream(batch, registry->by_tag[tag]);
    qest_batch_enlist(batch, on_flushed, hub);
    qest_batch_commit(batch);
}

void qest_reload_advance(qest_hub *hub)
{
    qest_reload *reload = &hub->reload;
    if (reload->waiting || hub->batches > 0 || (reload->step == 2 && qest_workers_backlog(hub->workers) > 0))
        return;
    reload->waiting = true;
    switch (reload->step++) {
    case 0:
        flush_changing(hub);
        break;
    case 1:
        if (hub->store && !qest_config_same_streams(hub->config, reload->config))
            hub->store->sync(hub->store, reload->config, on_step_done, hub);
        else
            on_step_done(hub, NULL);
        break;
    default:
        apply(hub);
    }
}

void qest_hub_reload(qest_hub *hub, qest_config *config, qest_reloaded *done, void *context)
{
    if (hub->stopping || hub->reload.config) {
        qest_config_free(config);
        done(context, hub->stopping ? "the daemon is stopping" : "another reload is under way");
        return;
    }
    hub->reload = (qest_reload){.config = config, .done = done, .context = context};
    qest_hub_settle(hub);
}
