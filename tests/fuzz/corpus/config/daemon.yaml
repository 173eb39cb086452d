listen: "[::1]:7457"
state_dir: /var/lib/qest
threads: 2
limits: {frame: 4MiB, batch: 1_000, idle: 1h, handshake: 250ms, streams: 0xFF}
models:
  indoor: &room
    kind: level
    q: 1e-4
    R: [0.002, 0.01]
    quantizer: [{step: 1, rounding: floor}, null]
    missing: [-127, 85]
    outliers: {sigma: 6, patience: 2}
  outdoor:
    <<: *room
    lag: 2
streams:
  - {match: "room.*", model: indoor}
