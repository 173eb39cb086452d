models:
  plant: {A: [[0.9, 0.1], [0, 0.8]], B: [1.2, 0], C: [2.2, 0], D: 0.75, Q: [[1, 0], [0, 0.1]], R: 0.5,
          x0: [1, 0], P0: [[0.01, 0], [0, 1]], period: 1s, lag: 2, quantizer: {step: 2, offset: 1, min: -3, max: 5}}
