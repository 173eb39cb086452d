models: {m: {kind: level, q: 1, R: 1, lag: 0}}
retention: {age: 7d, size: 1GB}
tls: {certificate: a.crt, key: /a.key, client_ca: ca.crt, require_certificate: true}
tokens:
  - {name: a, file: a.token, send: ["a.*"], read: "*"}
  - {name: b, credential: b, admin: ["*"]}
certificates: [{name: c, read: [c]}]
anonymous: {read: ["*"]}
