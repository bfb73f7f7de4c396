# Three replicas on one host, which is for development: they share its fate. See docs/containers.md.
name: rmwpaxos

x-replica: &replica
  image: localhost/rmwpaxos:latest
  pull_policy: never
  environment:
    RMWPAXOS_BOOTSTRAP: "3"
    RMWPAXOS_AUTO_REPLACE: 5m
    RMWPAXOS_JOIN: a,b,c
    RMWPAXOS_KEY_FILE: /run/secrets/cluster.key
    RMWPAXOS_PASSWORD_FILE: /run/secrets/password
  secrets: [cluster.key, password]
  healthcheck:
    test: [CMD, rmwpaxos, status]
    interval: 5s
    start_period: 1m
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

# A replica is named after its host, and one that has lost its volume is known by that name.
services:
  a:
    <<: *replica
    hostname: a
    ports: ["127.0.0.1:6380:6380"]
    volumes: ["data-a:/data"]
  b:
    <<: *replica
    hostname: b
    ports: ["127.0.0.1:6381:6380"]
    volumes: ["data-b:/data"]
  c:
    <<: *replica
    hostname: c
    ports: ["127.0.0.1:6382:6380"]
    volumes: ["data-c:/data"]

volumes:
  data-a:
  data-b:
  data-c:

# The files keep their mode, so the image's user must be able to read them. Their directory keeps others out.
secrets:
  cluster.key:
    file: secrets/cluster.key
  password:
    file: secrets/password
