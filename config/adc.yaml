# A tank's level, read by a 4-bit ADC that saturates, with the pump's known flow as an input.
# Send the code as y and the flow as u. Estimates are in volts at the ADC.
models:
  tank:
    A: 0.95                  # each step, 5% drains away
    B: 0.4                   # and each unit of flow adds this much
    C: 1
    Q: 0.005
    R: 0.002
    x0: 0
    P0: 1
    period: 1s               # so that a lost reading still counts as a step
    quantizer:
      bits: 4                # codes 0 to 15
      range: [-1.6, 1.6]     # the end codes mean "this far or beyond"

streams:
  - {match: "tank*", model: tank}
