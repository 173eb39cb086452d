#include "tests/bench/peers.h"

#include <filter/bootstrapfilter.h>
#include <model/measurementmodel.h>
#include <model/systemmodel.h>
#include <pdf/conditionalpdf.h>
#include <pdf/mcpdf.h>
#include <wrappers/rng/rng.h>

#include <cmath>
#include <vector>

namespace
{

using MatrixWrapper::ColumnVector;

double value_of(double state)
{
    return state;
}

double value_of(const ColumnVector &state)
{
    return state(1);
}

template <typename State> State state_of(double value);

template <> double state_of(double value)
{
    return value;
}

template <> ColumnVector state_of(double value)
{
    ColumnVector state(1);
    state(1) = value;
    return state;
}

template <typename State> class Motion : public BFL::ConditionalPdf<State, State>
{
  public:
    explicit Motion(const peer_model *given) : BFL::ConditionalPdf<State, State>(1, 1), model(given)
    {
    }

    using BFL::ConditionalPdf<State, State>::SampleFrom;
    bool SampleFrom(BFL::Sample<State> &sample, int, void *) const override
    {
        sample.ValueSet(state_of<State>(
            BFL::rnorm(*model->A * value_of(this->ConditionalArgumentGet(0)) + drift, std::sqrt(*model->Q))));
        return true;
    }

    const peer_model *model;
    double drift = 0;
};

template <typename State> class Cell : public BFL::ConditionalPdf<State, State>
{
  public:
    explicit Cell(const peer_model *given) : BFL::ConditionalPdf<State, State>(1, 1), model(given)
    {
    }

    BFL::Probability ProbabilityGet(const State &reading) const override
    {
        double centre = value_of(reading) - *model->C * value_of(this->ConditionalArgumentGet(0)),
               scale = 1 / std::sqrt(2 * model->R);
        double near = std::fabs(centre) - model->step / 2;
        return 0.5 * (std::erfc(near * scale) - std::erfc((near + model->step) * scale));
    }

    const peer_model *model;
};

template <typename State>
double run(const peer_model *model, size_t particles, size_t count, const double *data)
{
    Motion<State> motion(model);
    Cell<State> cell(model);
    BFL::SystemModel<State> system(&motion);
    BFL::MeasurementModel<State, State> measurement(&cell);
    std::vector<BFL::Sample<State>> first(particles);
    for (auto &sample : first)
        sample.ValueSet(state_of<State>(BFL::rnorm(*model->x0, std::sqrt(*model->P0))));
    BFL::MCPdf<State> prior(static_cast<unsigned>(particles), 1);
    prior.ListOfSamplesSet(first);
    BFL::BootstrapFilter<State, State> filter(&prior, 1, 0);

    double mean = 0;
    for (size_t i = 0; i < count; i++) {
        filter.Update(&system, &measurement, state_of<State>(data[2 * i] - model->D * data[2 * i + 1]));
        motion.drift = *model->B * data[2 * i + 1];
        mean = 0;
        for (const auto &sample : filter.PostGet()->ListOfSamplesGet())
            mean += sample.WeightGet() * value_of(sample.ValueGet());
    }
    return mean;
}

} // namespace

double peer_bfl(const peer_model *model, bool scalar, size_t particles, size_t count, const double *data)
{
    return (scalar ? run<double> : run<ColumnVector>)(model, particles, count, data);
}
