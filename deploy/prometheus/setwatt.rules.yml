# Alerts on the /metrics of `setwatt ingest`, scraped as the job `setwatt`.
# Every process of one store reports every gateway, so the fleet's rules take one value of them.
groups:
  - name: setwatt-ingest
    rules:
      - alert: SetwattIngestDown
        expr: up{job="setwatt"} == 0 or absent(up{job="setwatt"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Ingest does not answer. The gateways keep their batches until it is back.
      - alert: SetwattBrokerDown
        expr: setwatt_ingest_broker_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Ingest has no broker. Its log gives the cause.
      - alert: SetwattStoreDown
        expr: setwatt_ingest_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Ingest cannot use its store. Its log gives the cause.
      - alert: SetwattIngestBehind
        expr: increase(setwatt_ingest_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Ingest drops messages, which the gateways must send again. Add a process.
      - alert: SetwattMessagesRefused
        expr: sum by (reason) (increase(setwatt_ingest_set_aside_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Ingest refuses messages. Run `setwatt fleet --set-aside`.

  - name: setwatt-fleet
    rules:
      # While the broker is down every gateway is silent, and one alert says so.
      - alert: SetwattGatewayOffline
        expr: max by (gateway) (setwatt_gateway_online) == 0 and on () max(setwatt_ingest_broker_up) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The gateway sends no status. Check its power and its network.
      - alert: SetwattGatewayAlarm
        expr: max by (gateway, unit, alarm) (setwatt_gateway_alarm)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateway has an alarm. The troubleshooting guide explains each.
      - alert: SetwattBacklogGrowing
        expr: >-
          max by (gateway) (setwatt_gateway_backlog_batches) > 10
          and max by (gateway) (delta(setwatt_gateway_backlog_batches[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The gateway gets no receipts. Check its key, its secret and the access rules.
      # A backlog that drains has a gap behind its newest batch, which closes by itself.
      - alert: SetwattBatchesMissing
        expr: >-
          max by (gateway) (setwatt_gateway_missing_batches) > 0
          unless max by (gateway) (delta(setwatt_gateway_missing_batches[10m])) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The store lacks batches. Run `setwatt resend` while the gateway has them.
      - alert: SetwattBatchesLost
        expr: max by (gateway) (delta(setwatt_gateway_lost_batches[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: The gateway has signed for a loss. `setwatt verify` gives its times.
      - alert: SetwattClone
        expr: max by (gateway) (setwatt_gateway_clones) > 0
        labels: {severity: critical}
        annotations:
          summary: Two gateways sign for one unit. Switch the copy off, and quarantine its chain.
      - alert: SetwattWentBack
        expr: max by (gateway) (setwatt_gateway_went_back) > 0
        labels: {severity: warning}
        annotations:
          summary: The gateway has lost an update, and may run on old limits. Send it a new bundle.
      - alert: SetwattClockWrong
        expr: max by (gateway) (abs(setwatt_gateway_clock_offset_seconds)) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateway signs its records under the wrong time. Check what sets its clock.
      - alert: SetwattUnitNotFollowing
        expr: >-
          max by (gateway, unit) (setwatt_unit_following) == 0
          and max by (gateway, unit) (setwatt_unit_state{agc_state="ACTIVE"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: AGC is active, but the unit does not follow. The gateway's console says why.
