/* Rows as the columns of Estimates messages. */
#include "net/native/session.h"

#include <stdlib.h>
#include <string.h>

/* An Estimates message ends once its rows reach this many bytes. */
enum { MESSAGE_BYTES = 1 << 20 };

void qest_session_forget_name(qest_session *session, uint32_t tag)
{
    if (tag / 8 < session->named.size)
        session->named.bytes[tag / 8] &= (uint8_t) ~(1U << tag % 8);
}

static bool extend_tags(qest_session *session, size_t size)
{
    qest_tags *tags = &session->named;
    if (!qest_core_charge(session->connection.core, size - tags->size))
        return false;
    uint8_t *bytes = realloc(tags->bytes, size);
    if (!bytes) {
        qest_core_refund(session->connection.core, size - tags->size);
        return false;
    }
    memset(bytes + tags->size, 0, size - tags->size);
    *tags = (qest_tags){bytes, size};
    return true;
}

/* Whether the client needs this tag's name. Without memory to note that it was told, it is told again. */
static inline bool needs_name(qest_session *session, uint32_t tag)
{
    qest_tags *tags = &session->named;
    size_t byte = tag / 8;
    if (byte >= tags->size && !extend_tags(session, byte + byte / 4 + 64))
        return true;
    if (tags->bytes[byte] >> tag % 8 & 1)
        return false;
    tags->bytes[byte] |= (uint8_t)(1U << tag % 8);
    return true;
}

static void *carve(uint8_t **room, size_t count, size_t size)
{
    void *part = *room;
    *room += (count * size + 7) / 8 * 8;
    return part;
}

/* Lays out the columns for rows that take `bytes` in all, which bounds what their components can take. */
static Qest__V1__Name *lay_out(qest_buffer *scratch, Qest__V1__Estimates *table, size_t count, size_t bytes,
                               size_t quantiles)
{
    size_t n = table->states, fixed = sizeof(Qest__V1__Name) + sizeof(void *) + 48;
    uint8_t *room =
        qest_buffer_reserve(scratch, count * (fixed + n * quantiles * sizeof(double)) + 2 * bytes + 128);
    if (!room)
        return NULL;
    Qest__V1__Name *names = carve(&room, count, sizeof *names);
    table->names = carve(&room, count, sizeof(Qest__V1__Name *));
    table->stream = carve(&room, table->n_stream = count, sizeof(uint32_t));
    table->kind = (ProtobufCBinaryData){count, carve(&room, count, 1)};
    table->status = (ProtobufCBinaryData){count, carve(&room, count, 1)};
    table->index = carve(&room, table->n_index = count, sizeof(uint64_t));
    table->time = carve(&room, table->n_time = count, sizeof(int64_t));
    table->lag = carve(&room, table->n_lag = count, sizeof(uint32_t));
    table->mean = carve(&room, table->n_mean = count * n, sizeof(double));
    table->covariance = carve(&room, table->n_covariance = count * n * n, sizeof(double));
    table->readings = carve(&room, table->n_readings = count * table->channels, sizeof(double));
    table->quantiles = carve(&room, count * n * quantiles, sizeof(double));
    table->component_count = carve(&room, count, sizeof(uint32_t));
    table->components = (double *)room;
    return names;
}

static void add_detail(Qest__V1__Estimates *table, const qest_delivery *delivery, const qest_row *row)
{
    qest_row_detail detail = qest_row_detail_of(row);
    size_t n = row->states, values = detail.components * (1 + n + n * n);
    for (size_t state = 0; state < n && detail.quantiles; state++)
        for (size_t i = 0; i < delivery->quantile_count; i++)
            table->quantiles[table->n_quantiles++] =
                detail.quantiles[state * detail.levels + delivery->levels[i]];
    if (!delivery->components)
        return;
    table->component_count[table->n_component_count++] = (uint32_t)detail.components;
    if (values)
        memcpy(table->components + table->n_components, detail.mixture, values * sizeof(double));
    table->n_components += values;
}

static inline void add_values(Qest__V1__Estimates *table, size_t i, const qest_row *row, size_t n,
                              size_t channels)
{
    memcpy(table->mean + i * n, row->values, n * sizeof(double));
    memcpy(table->covariance + i * n * n, row->values + n, n * n * sizeof(double));
    memcpy(table->readings + i * channels, row->values + n + n * n, channels * sizeof(double));
}

static void add_name(Qest__V1__Estimates *table, Qest__V1__Name *names, uint32_t tag, const qest_entry *entry)
{
    Qest__V1__Name *name = &names[table->n_names];
    qest__v1__name__init(name);
    name->number = tag;
    name->name = (ProtobufCBinaryData){strlen(qest_entry_name(entry)), (uint8_t *)qest_entry_name(entry)};
    name->created = qest_entry_created(entry);
    table->names[table->n_names++] = name;
}

static void send_table(qest_session *session, const qest_delivery *delivery, size_t count,
                       const qest_row *const *rows, size_t bytes, bool more)
{
    qest_native *native = session->connection.shared;
    Qest__V1__Estimates table = QEST__V1__ESTIMATES__INIT;
    table.states = count ? rows[0]->states : 0;
    table.channels = count ? rows[0]->channels : 0;
    table.more = more;
    Qest__V1__Name *names = lay_out(&native->columns, &table, count, bytes, delivery->quantile_count);
    if (!names) {
        qest_connection_close(&session->connection);
        return;
    }
    bool plain = table.states == 1 && table.channels == 1;
    for (size_t i = 0; i < count; i++) {
        const qest_row *row = rows[i];
        if (delivery->entry ? i == 0 : needs_name(session, row->tag))
            add_name(&table, names, row->tag,
                     delivery->entry ? delivery->entry : qest_core_entry_of(session->connection.core, row));
        table.stream[i] = row->tag;
        table.kind.data[i] = row->kind;
        table.status.data[i] = row->status;
        table.index[i] = row->index;
        table.time[i] = row->time;
        table.lag[i] = row->lag;
        if (plain)
            add_values(&table, i, row, 1, 1);
        else
            add_values(&table, i, row, table.states, table.channels);
        if (delivery->quantile_count || delivery->components)
            add_detail(&table, delivery, row);
    }
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = delivery->id;
    response.body_case = QEST__V1__RESPONSE__BODY_ESTIMATES;
    response.estimates = &table;
    qest_session_send(session, &response);
}

void qest_session_send_rows(qest_session *session, const qest_delivery *delivery, size_t count,
                            const qest_row *const *rows)
{
    do {
        size_t alike = 0, bytes = 0;
        while (alike < count && bytes < MESSAGE_BYTES && rows[alike]->states == rows[0]->states &&
               rows[alike]->channels == rows[0]->channels)
            bytes += rows[alike++]->size;
        count -= alike;
        send_table(session, delivery, alike, rows, bytes, delivery->entry && (count > 0 || delivery->more));
        rows += alike;
    } while (count > 0 && session->connection.state == QEST_CONNECTION_OPEN);
}
