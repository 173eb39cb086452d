models:
  any: {kind: auto}
streams:
  - {match: "*", model: any}
