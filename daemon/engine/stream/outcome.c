/* The words for what can happen to a reading. */
#include "engine/stream/stream.h"

const char *qest_verdict_word(qest_verdict verdict)
{
    static const char *const words[] = {"accepted", "bad_value", "bad_level",
                                        "too_late", "no_time",   "no_memory"};
    return words[verdict];
}

const char *qest_note_word(unsigned note)
{
    static const char *const words[] = {"off_grid", "late", "clock_jump", "step", "diverged"};
    return words[__builtin_ctz(note)];
}

const char *qest_verdict_text(qest_verdict verdict)
{
    static const char *const texts[] = {
        [QEST_ACCEPTED] = "accepted",
        [QEST_REFUSED_VALUE] = "a value or input is infinite, or larger than 1e100",
        [QEST_REFUSED_LEVEL] = "the value is not a level or code that the model's quantizer can give",
        [QEST_REFUSED_LATE] = "the reading is older than the lag window, too late to be put in its place",
        [QEST_REFUSED_NO_TIME] = "the reading has no time, and its model runs from timestamps",
        [QEST_REFUSED_NO_MEMORY] = "there is no memory left for the stream",
    };
    return texts[verdict];
}

const char *qest_note_text(unsigned note)
{
    switch (note) {
    case QEST_NOTE_OFF_GRID:
        return "the value is far from any level of the quantizer, and was taken as the nearest; check the "
               "model's step, offset, min and max";
    case QEST_NOTE_LATE:
        return "the reading came late, and was put in its place";
    case QEST_NOTE_CLOCK_JUMP:
        return "the clock jumped back, and the stream now follows the new one";
    case QEST_NOTE_STEP:
        return "a run of outliers was a real step, and the stream moved to it";
    default:
        return "the estimator diverged, and restarted from this reading";
    }
}
