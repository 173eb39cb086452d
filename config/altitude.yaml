# Climb rate from an aircraft's altitude, which is reported in steps of 25 feet.
models:
  altitude:
    kind: trend              # x1 is the altitude in feet, and x2 the climb rate in feet per second
    q: 1                     # (ft/s)² that the rate gains per second
    R: 100                   # ft²
    quantizer: {step: 25}
    outliers: {sigma: 6}     # a garbled message can be thousands of feet off

streams:
  - {match: "altitude*", model: altitude}
