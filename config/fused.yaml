# Two coarse thermometers in one room, fused into one estimate.
# Send both in a row (y1, y2), or each by itself with --channel 1 and --channel 2.
models:
  fused:
    kind: level
    q: 1.0e-3
    R: [0.002, 0.01]         # one entry per channel
    quantizer:
      - {step: 1}
      - {step: 0.5, offset: 0.25}

streams:
  - {match: "fused*", model: fused}
