#include "client/cmd/sample.h"

#include <stdlib.h>
#include <string.h>

static qest_sampled_stream *stream_named(qest_file_sample *sample, const char *name)
{
    for (size_t i = 0; i < sample->stream_count; i++)
        if (strcmp(sample->streams[i].name, name) == 0)
            return &sample->streams[i];
    if (sample->stream_count == QEST_SAMPLE_STREAMS)
        return NULL;
    qest_sampled_stream *stream = &sample->streams[sample->stream_count];
    stream->name = strdup(name);
    sample->stream_count += stream->name != NULL;
    return stream->name ? stream : NULL;
}

static bool make_room(qest_sampled_stream *stream, size_t width)
{
    if (stream->count < stream->capacity)
        return true;
    size_t capacity = 2 * stream->capacity + 256;
    int64_t *times = reallocarray(stream->times, capacity, sizeof *times);
    stream->times = times ? times : stream->times;
    double *data = reallocarray(stream->data, capacity, width * sizeof *data);
    stream->data = data ? data : stream->data;
    if (times && data)
        stream->capacity = capacity;
    return times && data;
}

/* A repeat is no second measurement, and would make the sensor look free of noise. */
static void add(qest_sampled_stream *stream, const qest_record *record, size_t width)
{
    size_t at = stream->count, size = width * sizeof(double);
    while (at > 0 && stream->count - at <= QEST_DEFAULT_LAG && stream->times[at - 1] > record->time)
        at--;
    if (stream->count - at > QEST_DEFAULT_LAG) /* the clock jumped */
        at = stream->count;
    if (at > 0 && record->time != QEST_NO_TIME && stream->times[at - 1] == record->time &&
        memcmp(stream->data + (at - 1) * width, record->data, size) == 0)
        return;
    memmove(stream->times + at + 1, stream->times + at, (stream->count - at) * sizeof(int64_t));
    memmove(stream->data + (at + 1) * width, stream->data + at * width, (stream->count - at) * size);
    stream->times[at] = record->time;
    memcpy(stream->data + at * width, record->data, size);
    stream->count++;
}

static bool read_rows(qest_file_sample *sample, qest_reader *reader, qest_error *error)
{
    size_t width = sample->shape.values + sample->shape.inputs, rows = 0;
    for (;;) {
        qest_record record;
        qest_read_result result = qest_reader_next(reader, true, &record, error);
        if (result == QEST_READ_END || result == QEST_READ_FAILED)
            return result == QEST_READ_END;
        if (result == QEST_READ_BAD_ROW && sample->bad_rows++ == 0)
            sample->first_bad_row = *error;
        if (result != QEST_READ_RECORD)
            continue;
        if (rows == QEST_SAMPLE_ROWS)
            return sample->cut_short = true;
        qest_sampled_stream *stream = stream_named(sample, record.stream);
        sample->streams_left_out |= !stream;
        if (!stream)
            continue;
        if (!make_room(stream, width))
            return qest_fail(error, "out of memory");
        add(stream, &record, width);
        rows++;
    }
}

bool qest_file_sample_load(qest_file_sample *sample, const char *path, const qest_reader_settings *settings,
                           qest_error *error)
{
    *sample = (qest_file_sample){0};
    qest_reader *reader = qest_reader_open(path, settings, error);
    if (!reader)
        return false;
    sample->shape = qest_reader_shape_of(reader);
    sample->shape.path = strcmp(path, "-") == 0 ? "standard input" : path;
    bool read = read_rows(sample, reader, error);
    qest_reader_close(reader);
    return read;
}

void qest_file_sample_free(qest_file_sample *sample)
{
    for (size_t i = 0; i < sample->stream_count; i++) {
        free(sample->streams[i].name);
        free(sample->streams[i].times);
        free(sample->streams[i].data);
    }
}

qest_series qest_file_sample_series(const qest_file_sample *sample, size_t stream)
{
    const qest_sampled_stream *from = &sample->streams[stream];
    return (qest_series){from->count, sample->shape.values, sample->shape.inputs,
                         sample->shape.has_time ? from->times : NULL, from->data};
}
