# The configuration that qestd starts with. After a change, check it and reload:
#
#   qestd -c /etc/qest/qest.yaml --check && systemctl reload qestd
#
# `qest fit log.csv` learns a model from your own sensor's log, and prints it in this form.

listen: 127.0.0.1:7457
# listen_text: 127.0.0.1:7458    # Graphite and InfluxDB lines
# listen_http: 127.0.0.1:7459    # the live page, the JSON API and /metrics

models:
  whole_degrees:                 # a room thermometer that reports whole degrees
    kind: level
    q: 1.0e-4
    R: 0.002
    quantizer: {step: 1}
    outliers: {sigma: 6}

streams:
  - {match: "*", model: whole_degrees}
