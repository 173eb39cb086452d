models:
  spring: {kind: continuous, A: [[0, 1], [-1, -0.1]], C: [1, 0], Q: [[0, 0], [0, 1]], R: 0.1, lag: 1,
           quantizer: {bits: 4, range: [0, 3.3]}}
