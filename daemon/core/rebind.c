/* Moves a table's streams to the models of another configuration. */
#include "core/backend.h"
#include "core/log.h"

/* The model that an entry's stream would have to move to, or NULL if it has no stream or the same model. */
static const qest_model *new_model(const qest_table *table, const qest_config *config,
                                   const qest_entry *entry)
{
    if (!entry || !entry->stream)
        return NULL;
    const qest_rule *rule = qest_config_rule(config, entry->name);
    const qest_model *model = rule ? rule->model : table->dormant;
    return model->fingerprint == qest_stream_model(entry->stream)->fingerprint ? NULL : model;
}

const char *qest_table_plan_rebind(qest_table *table, const qest_config *config, qest_batch **flush)
{
    size_t changed = 0, bytes = table->bytes;
    *flush = NULL;
    for (size_t tag = 0; tag < table->tag_count; tag++) {
        const qest_model *model = new_model(table, config, table->by_tag[tag]);
        if (!model)
            continue;
        changed++;
        bytes += qest_stream_size(model) - qest_stream_size(qest_stream_model(table->by_tag[tag]->stream));
    }
    if (!table->unlimited && bytes > table->bytes && bytes > qest_memory_share(config, QEST_SHARE_STREAMS))
        return "under the new models, the streams would need more than their share of limits.memory";
    if (changed && !(*flush = qest_batch_for(table, QEST_FLUSH, changed)))
        return "out of memory";
    for (size_t tag = 0; changed && tag < table->tag_count; tag++)
        if (new_model(table, config, table->by_tag[tag]))
            qest_batch_add_stream(*flush, table->by_tag[tag]);
    return NULL;
}

/* Returns whether the stream's model changed. */
static bool move_stream(qest_table *table, qest_entry *entry)
{
    const qest_model *model = entry->model ? entry->model : table->dormant,
                     *old = qest_stream_model(entry->stream);
    if (model->fingerprint == old->fingerprint) {
        qest_stream_rebind(entry->stream, model);
        return false;
    }
    qest_stream *stream = qest_stream_new(model, entry->name, entry->tag);
    if (!stream)
        qest_exit_out_of_memory();
    qest_stream_inherit(stream, entry->stream);
    qest_stream_free(entry->stream);
    entry->stream = stream;
    table->bytes += qest_stream_size(model) - qest_stream_size(old);
    if (table->store)
        table->store->touch(table->store, entry);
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
    return true;
}

void qest_table_rebind(qest_table *table, qest_config *config)
{
    qest_config *old = table->config;
    size_t changed = 0;
    table->config = config;
    for (size_t tag = 0; tag < table->tag_count; tag++) {
        qest_entry *entry = table->by_tag[tag];
        if (entry)
            qest_table_assign(table, entry);
        changed += entry && entry->stream && move_stream(table, entry);
    }
    qest_config_free(old);
    if (changed)
        qest_log(LOG_NOTICE, "the models of %zu streams changed", changed);
}
