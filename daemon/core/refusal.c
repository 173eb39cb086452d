/* The words for the daemon's own refusals. The fixed ones are part of the protocol. */
#include "core/core.h"

static const struct {
    const char *word, *text;
} refusals[QEST_REFUSAL_COUNT] = {
    [QEST_REFUSED_NO_MEMORY] = {"no_memory", "the daemon has no memory left for the stream (limits.memory)"},
    [QEST_REFUSED_NO_MODEL] = {"no_model", "the stream has no model: no `streams` rule in the daemon's "
                                           "configuration matches its name"},
    [QEST_REFUSED_NAME] = {"bad_name",
                           "a stream's name must be 1 to 255 bytes of UTF-8, without * or control "
                           "characters"},
    [QEST_REFUSED_UNKNOWN_STREAM] = {"unknown_stream",
                                     "the stream's number was given no name on this connection"},
    [QEST_REFUSED_SHAPE] = {"wrong_shape", "the numbers of values and inputs do not fit the stream's model"},
    [QEST_REFUSED_TOO_MANY_STREAMS] = {"too_many_streams",
                                       "the daemon has as many streams as it allows (limits.streams)"},
    [QEST_REFUSED_DENIED] = {"denied", "permission denied: the client may not send to this stream"},
};

const char *qest_refusal_word(unsigned refusal)
{
    return refusals[refusal].word ? refusals[refusal].word : qest_verdict_word((qest_verdict)refusal);
}

const char *qest_refusal_text(unsigned refusal)
{
    return refusals[refusal].text ? refusals[refusal].text : qest_verdict_text((qest_verdict)refusal);
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

void qest_measurement_misfit(const qest_measurement *reading, const qest_model *model, qest_error *error)
{
    if (model->inputs && reading->input_count != model->inputs)
        qest_error_set(error, NULL, "model '%s' takes %zu input%s, but the reading has %zu", model->name,
                       model->inputs, plural(model->inputs), reading->input_count);
    else if (reading->channel)
        qest_error_set(error, NULL,
                       "model '%s' has %zu channel%s, but the reading has %zu value%s from channel %zu",
                       model->name, model->channels, plural(model->channels), reading->value_count,
                       plural(reading->value_count), reading->channel);
    else
        qest_error_set(error, NULL, "model '%s' has %zu channel%s, but the reading has %zu value%s%s",
                       model->name, model->channels, plural(model->channels), reading->value_count,
                       plural(reading->value_count),
                       reading->value_count < model->channels ? "; say which channel it is for" : "");
}
