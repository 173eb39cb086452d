# Room temperature from a sensor that reports whole degrees, such as a DHT11.
models:
  room:
    kind: level              # x1 is the temperature, which wanders
    q: 1.0e-4                # °C² gained per second: about 0.6 °C in an hour
    R: 0.002                 # °C² of noise before rounding, which makes it flicker between two readings
    quantizer: {step: 1}
    missing: [-127]          # what some drivers send for "no sensor"
    outliers: {sigma: 6}     # set glitches aside, but follow a real step
    lag: 30                  # a smoothed estimate waits for 30 more readings

streams:
  - {match: "room*", model: room}
