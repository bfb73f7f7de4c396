# Example Prometheus rules. They assume a scrape job named "rmwpaxos".
groups:
  - name: rmwpaxos
    rules:
      - alert: RMWPaxosNoQuorum
        expr: rmwpaxos_quorum == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no quorum, and its clients get errors"
          description: "`rmwpaxos status` says which voters to bring back."

      - alert: RMWPaxosReplicaDown
        expr: up{job="rmwpaxos"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: RMWPaxosVoterMissing
        expr: rmwpaxos_peer_voting == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no votes from {{ $labels.peer }}"
          description: "`rmwpaxos status` says whether to start it or to replace it."

      - alert: RMWPaxosVoterExcused
        expr: rmwpaxos_voters_excused > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The voters do without one that has stayed away, and it cannot stand in for another"
          description: "`rmwpaxos status` says whether to start it or to replace it."

      - alert: RMWPaxosStoreFilling
        expr: (rmwpaxos_slots_used - rmwpaxos_slots_deleted) / rmwpaxos_slots > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The store of {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          description: "Delete keys, or raise --registers with `rmwpaxos resize`."

      - alert: RMWPaxosValueRoomFilling
        expr: rmwpaxos_value_used_bytes / rmwpaxos_value_room_bytes > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The room for values on {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          description: "Delete or shrink values, or raise --value-room with `rmwpaxos resize`."

      - alert: RMWPaxosSlowDisk
        expr: rmwpaxos_disk_seconds > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} takes {{ $value | humanizeDuration }} for a write"

      - alert: RMWPaxosStoreFull
        expr: increase(rmwpaxos_requests_total{outcome="full"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses new keys"

      - alert: RMWPaxosUncertainWrites
        expr: increase(rmwpaxos_requests_total{outcome="uncertain"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Clients of {{ $labels.instance }} were told that a write may or may not apply"

      - alert: RMWPaxosDamage
        expr: rmwpaxos_slots_damaged > 0 or increase(rmwpaxos_repairs_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The data file of {{ $labels.instance }} was damaged; check its disk"

      - alert: RMWPaxosChangeStuck
        expr: rmwpaxos_voters_changing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A change of voters is not finishing; it needs a majority of the old and of the new voters"

      - alert: RMWPaxosForeignDatagrams
        expr: rate(rmwpaxos_datagrams_rejected_total{reason=~"wrong_key|wrong_cluster|newer_version"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting datagrams: {{ $labels.reason }}"

      - alert: RMWPaxosVolatile
        expr: rmwpaxos_info{durability="volatile"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The data of {{ $labels.instance }} will not survive a reboot"

      - alert: RMWPaxosHung
        expr: rmwpaxos_hazard{kind=~"loop|background"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.kind }} work of {{ $labels.instance }} hangs"

      - alert: RMWPaxosHazard
        expr: rmwpaxos_hazard{kind=~"data_file|disk|secrets|certificate|address|names|connections|gossip|rdma|log"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has trouble with something that it relies on: {{ $labels.kind }}"
          description: "`rmwpaxos status` on that replica says what to do. Do it before the next restart."

      - alert: RMWPaxosCertificateExpiring
        expr: rmwpaxos_certificate_expiry_timestamp_seconds - time() < 2 * 86400 and on (job, instance) rmwpaxos_hazard{kind="certificate"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The TLS certificate of {{ $labels.instance }} expires within two days, or has expired"

      - alert: RMWPaxosLogLinesDropped
        expr: increase(rmwpaxos_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The log of {{ $labels.instance }} is losing lines"

      - alert: RMWPaxosClockSkew
        expr: abs(rmwpaxos_clock_skew_seconds) >= 1 or rmwpaxos_clock_doubt_seconds >= 1 or rmwpaxos_client_clock_skew_seconds >= 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sees a clock that is off by {{ $value | humanizeDuration }}"
          description: "`rmwpaxos status` names it."
