/* Decides where a reading goes in time: after the newest, among earlier ones if it is late, nowhere if it is
 * too late, or after the newest because the clock has jumped back. */
#include "engine/stream/internal.h"

/* This many readings with rising times, all behind the newest, are needed to tell a clock's pace. */
enum { JUMP_EVIDENCE = 3 };

/* Readings that do fit in the window are given this many more windows to catch up before they count as a
 * jump: they may come from a second, faster sensor. */
enum { PLACED_TOLERANCE = 10 };

static uint64_t between(int64_t earlier, int64_t later)
{
    return (uint64_t)later - (uint64_t)earlier;
}

double qest_order_gap(const qest_model *model, int64_t earlier, int64_t later)
{
    return earlier == QEST_NO_TIME || later == QEST_NO_TIME
               ? 1
               : qest_transition_gap(model, between(earlier, later));
}

static void extend_run(qest_behind *run, int64_t time)
{
    if (run->count == 0 || time < run->last) {
        run->first = time;
        run->rising = 1;
    } else if (time > run->last) {
        run->rising++;
    }
    run->last = time;
    run->count++;
}

/* Whether the readings that are older than the newest would, at their own pace, take more than a window to
 * catch up with it. */
static bool clock_jumped(const qest_stream *stream, uint64_t pace, bool placed, bool first_of_all)
{
    const qest_model *model = stream->model;
    const qest_behind *run = &stream->behind;
    if (run->count >= (model->lag + JUMP_EVIDENCE) * model->channels + 1)
        return true;
    if (run->rising < JUMP_EVIDENCE)
        return false;
    double reach = (double)pace * (double)model->lag * (first_of_all ? 1 : PLACED_TOLERANCE);
    return !placed || (double)between(run->last, qest_slot_at(stream, 0)->time) > reach;
}

qest_placement qest_order_place(qest_stream *stream, int64_t time)
{
    const qest_model *model = stream->model;
    if (!qest_model_is_timed(model))
        return (qest_placement){.gap = 1};
    if (time == QEST_NO_TIME && model->kind != QEST_AUTO)
        return (qest_placement){.verdict = QEST_REFUSED_NO_TIME};
    if (stream->count == 0)
        return (qest_placement){0};
    int64_t newest = qest_slot_at(stream, 0)->time;
    if (time >= newest || time == QEST_NO_TIME) {
        stream->behind.count = 0;
        stream->special &= (uint8_t)~QEST_STREAM_BEHIND;
        return (qest_placement){.gap = qest_order_gap(model, newest, time)};
    }

    /* A late reading may go before those whose smoothed estimates are not yet published, but not before the
     * last clock jump. */
    size_t age = 0, passable = stream->count < model->lag ? stream->count : model->lag;
    while (age < passable && qest_slot_at(stream, age)->time > time &&
           !(qest_slot_at(stream, age)->flags & QEST_SLOT_EPOCH))
        age++;
    bool first_of_all = age == stream->count,
         placed = first_of_all || qest_slot_at(stream, age)->time <= time;

    qest_behind *run = &stream->behind;
    extend_run(run, time);
    stream->special |= QEST_STREAM_BEHIND;
    uint64_t pace = run->rising > 1 ? between(run->first, run->last) / (run->rising - 1) : 0;
    bool before_older = first_of_all || (placed && stream->count - age < run->count);
    if (clock_jumped(stream, pace, placed, before_older)) {
        run->count = 0;
        return (qest_placement){.jump = true, .gap = qest_transition_gap(model, pace)};
    }
    return placed ? (qest_placement){.age = age} : (qest_placement){.verdict = QEST_REFUSED_LATE};
}
