retention: {age: 36500d}
models:
  adf: {kind: trend, q: 0.01, lag: 5, outliers: {sigma: 5}, R: 0.05, quantizer: {step: 1}}
  ep: {kind: level, q: 0.1, lag: 3, estimator: ep, R: 0.05, quantizer: {step: 1}}
  kf: {kind: level, q: 0.1, lag: 0, estimator: kf, R: 0.05, quantizer: {step: 1}}
  gsf: {kind: level, q: 0.1, lag: 2, estimator: {type: gsf, components: 3}, R: 0.05, quantizer: {step: 1}}
  pf: {kind: level, q: 0.1, lag: 3, estimator: {type: pf, particles: 30}, R: 0.05, quantizer: {step: 1}}
  grid: {kind: level, q: 0.1, lag: 1, estimator: {type: grid, points: 17}, R: 0.05, quantizer: {step: 1}}
streams:
  - {match: "adf*", model: adf}
  - {match: "ep*", model: ep}
  - {match: "kf*", model: kf}
  - {match: "gsf*", model: gsf}
  - {match: "pf*", model: pf}
  - {match: "grid*", model: grid}
