#include "engine/estimate/simulate.h"

#include "engine/estimate/transition.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A zero-mean Gaussian, as root times `rank` standard normals. */
typedef struct {
    double root[QEST_MAX_MATRIX];
    size_t rank;
} noise;

struct qest_simulator {
    const qest_model *model;
    qest_transition move;
    noise start, process;
};

qest_simulator *qest_simulator_new(const qest_model *model, uint64_t interval)
{
    qest_simulator *simulator = calloc(1, sizeof *simulator);
    if (!simulator)
        return NULL;
    simulator->model = model;
    double gap = qest_model_is_timed(model) ? qest_transition_gap(model, interval) : 1;
    qest_transition_over(model, gap, &simulator->move);
    simulator->process.rank =
        qest_matrix_root(model->states, simulator->move.Q, simulator->process.root).rank;
    if (model->has_P0)
        simulator->start.rank = qest_matrix_root(model->states, model->P0, simulator->start.root).rank;
    return simulator;
}

void qest_simulator_free(qest_simulator *simulator)
{
    free(simulator);
}

static void add_noise(size_t n, const noise *source, qest_random *random, double *state)
{
    for (size_t k = 0; k < source->rank; k++) {
        double draw = qest_random_normal(random);
        for (size_t i = 0; i < n; i++)
            state[i] += source->root[i * n + k] * draw;
    }
}

void qest_simulator_start(const qest_simulator *simulator, qest_random *random, double *state)
{
    const qest_model *model = simulator->model;
    for (size_t i = 0; i < model->states; i++)
        state[i] = model->has_x0 ? model->x0[i] : 0;
    add_noise(model->states, &simulator->start, random, state);
}

/* Row i of M x + N u. */
static double response(const qest_model *model, size_t i, const double *M, const double *state,
                       const double *N, const double *inputs)
{
    double sum = qest_dot(model->states, M + i * model->states, state);
    return model->inputs ? sum + qest_dot(model->inputs, N + i * model->inputs, inputs) : sum;
}

bool qest_simulator_step(const qest_simulator *simulator, qest_random *random, double *state, double *truth,
                         double *data)
{
    const qest_model *model = simulator->model;
    double *inputs = data + model->channels;
    memcpy(truth, state, model->states * sizeof *state);
    for (size_t i = 0; i < model->inputs; i++)
        inputs[i] = qest_random_normal(random);

    for (size_t i = 0; i < model->channels; i++) {
        double output = response(model, i, model->C, truth, model->D, inputs);
        output += sqrt(model->R[i]) * qest_random_normal(random);
        if (!isfinite(output))
            return false;
        data[i] = qest_quantizer_apply(&model->quantizers[i], output);
        if (model->wrap > 0)
            data[i] -= model->wrap * floor(data[i] / model->wrap);
    }

    for (size_t i = 0; i < model->states; i++)
        state[i] = response(model, i, simulator->move.A, truth, simulator->move.B, inputs);
    add_noise(model->states, &simulator->process, random, state);
    return qest_all_finite(model->states, truth);
}
