# The configuration that qestd starts with. After a change, check it and reload:
#
#   qestd -c /etc/qest/qest.yaml --check && systemctl reload qestd
#
# To give some streams a fixed model, put their rule first. `qest fit log.csv` prints one in this form.

listen: 127.0.0.1:7457
# listen_text: 127.0.0.1:7458    # Graphite and InfluxDB lines
# listen_http: 127.0.0.1:7459    # the live page, the JSON API and /metrics

models:
  any: {kind: auto}              # each stream learns its own sensor and signal

streams:
  - {match: "*", model: any}
