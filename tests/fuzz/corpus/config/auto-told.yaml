models:
  vane: {kind: auto, quantizer: {step: 22.5}, R: 4, wrap: 360, outliers: true, lag: 3}
  door: {kind: auto, wrap: 0, outliers: false, on_change: true, missing: [-127, 85], lag: 0}
  adc: {kind: auto, quantizer: {bits: 4, range: [0, 3.3]}, R: 0}
  bit: {kind: auto, quantizer: {thresholds: [0], levels: [0, 1]}}
