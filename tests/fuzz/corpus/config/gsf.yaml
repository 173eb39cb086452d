models:
  m: {A: 0.9, C: 1, Q: 1, R: 0.5, x0: 0, P0: 1, lag: 2, quantizer: {thresholds: [0.5], levels: [0, 1]},
      estimator: {type: gsf, nodes: 3, components: 2}}
