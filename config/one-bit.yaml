# A thermostat's contact: it says only whether the temperature is above 20 °C.
models:
  contact:
    kind: continuous         # x1 is the temperature less 20 °C
    A: -0.01                 # it returns toward 20 °C in about 100 seconds
    C: 1
    Q: 0.02
    R: 0.25                  # the noise is what tells how far from the threshold it is
    x0: 0
    P0: 1
    quantizer:
      thresholds: [0]
      levels: [0, 1]         # the readings below and above it
    estimator: gsf           # one bit leaves a lopsided distribution, which a single Gaussian fits poorly

streams:
  - {match: "contact*", model: contact}
