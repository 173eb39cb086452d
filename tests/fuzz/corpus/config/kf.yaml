models:
  m: {A: 0.9, C: 1, Q: 1, R: 0.5, x0: 0, P0: 1, lag: 2, quantizer: 1,
      estimator: {type: kf, quantization_noise: true}}
