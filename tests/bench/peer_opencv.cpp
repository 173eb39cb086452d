#include "tests/bench/peers.h"

#include <opencv2/video/tracking.hpp>

static cv::Mat matrix(int rows, int columns, const double *values)
{
    return cv::Mat(rows, columns, CV_64F, const_cast<double *>(values)).clone();
}

double peer_opencv(const peer_model *model, size_t count, const double *data)
{
    int n = static_cast<int>(model->states);
    double noise = model->R + model->step * model->step / 12;
    cv::KalmanFilter filter(n, 1, 1, CV_64F);
    filter.transitionMatrix = matrix(n, n, model->A);
    filter.controlMatrix = matrix(n, 1, model->B);
    filter.measurementMatrix = matrix(1, n, model->C);
    filter.processNoiseCov = matrix(n, n, model->Q);
    filter.measurementNoiseCov = matrix(1, 1, &noise);
    filter.statePost = matrix(n, 1, model->x0);
    filter.errorCovPost = matrix(n, n, model->P0);

    cv::Mat input = cv::Mat::zeros(1, 1, CV_64F), reading(1, 1, CV_64F);
    for (size_t i = 0; i < count; i++) {
        filter.predict(input);
        input.at<double>(0) = data[2 * i + 1];
        reading.at<double>(0) = data[2 * i] - model->D * data[2 * i + 1];
        filter.correct(reading);
    }
    return filter.statePost.at<double>(0);
}
