# What shiftwatch cannot say itself. Incidents, stalled workers, idle sources and silent sensors go from the
# global agent straight to its receivers, so rules for them fire only while it has no receiver that works.
# A deployment that only replays has no sources, and raises no alert about its plant.
groups:
  - name: shiftwatch
    rules:
      - alert: ShiftwatchGlobalAgentMissing
        expr: |
          group by (deployment) (last_over_time(shiftwatch_agent_info{stage="global"}[1d]))
            unless group by (deployment) (shiftwatch_agent_info{stage="global"})
          or on () absent(shiftwatch_agent_info{stage="global"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No global agent answers, so no alarm can come.
          description: Start `shiftwatch global`. If it runs, check that Prometheus can scrape it, and sends its token.

      - alert: ShiftwatchAgentStuck
        expr: max by (deployment, stage) (shiftwatch_loop_age_seconds) > 60
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "An agent of the {{ $labels.stage }} stage has stood still for {{ $value | humanizeDuration }}."
          description: Most often Kafka is out of reach. The agent's log says what it waits for.

      - alert: ShiftwatchDeliveryFailing
        expr: min by (deployment, receiver) (shiftwatch_delivery_failing) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Alarms do not reach {{ $labels.receiver }}."
          description: The global agent's log gives the cause. Alarms wait in Kafka, and it keeps trying.

      - alert: ShiftwatchAlarmsNotSent
        expr: sum by (deployment, receiver, outcome) (increase(shiftwatch_deliveries_total{outcome=~"old|refused"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Alarms for {{ $labels.receiver }} were given up as {{ $labels.outcome }}."
          description: "`shiftwatch alarms` lists them. If they were of now, the plant's clock is wrong."

      - alert: ShiftwatchIncidentUndelivered
        expr: |
          max by (deployment) (shiftwatch_incident_open) == 1
            and max by (deployment) (shiftwatch_sources) > 0
            and max by (deployment) (time() - shiftwatch_last_tick_timestamp_seconds - 2 * shiftwatch_tick_seconds) < 86400
            unless min by (deployment) (shiftwatch_delivery_failing) == 0
        labels: { severity: critical }
        annotations:
          summary: An incident is open, and no receiver has been told.
          description: The console names its sensors. Give the global agent --alertmanager, and alerts name them too.

      # The alert above fires without a break while any incident is open, and so says nothing of the next.
      - alert: ShiftwatchPageUndelivered
        expr: |
          max by (deployment) (increase(shiftwatch_alarms_total{event=~"opened|updated"}[5m])) > 0
            and max by (deployment) (shiftwatch_incident_open offset 6m) == 1
            and max by (deployment) (shiftwatch_sources) > 0
            and max by (deployment) (time() - shiftwatch_last_tick_timestamp_seconds - 2 * shiftwatch_tick_seconds) < 86400
            unless min by (deployment) (shiftwatch_delivery_failing) == 0
        labels: { severity: critical }
        annotations:
          summary: Another incident has opened, or one has got worse, and no receiver has been told.
          description: The console names its sensors. Give the global agent --alertmanager, and alerts name them too.

      - alert: ShiftwatchTroubleUndelivered
        expr: |
          max by (deployment, kind) (shiftwatch_problems{kind=~"stalled|partial|idle|silent|unwatched"}) > 0
            and on (deployment) max by (deployment) (shiftwatch_sources) > 0
            unless on (deployment) min by (deployment) (shiftwatch_delivery_failing) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Cover is impaired ({{ $labels.kind }}), and no receiver has been told."
          description: "`shiftwatch status` says where, and what to do."

      - alert: ShiftwatchNothingJudged
        expr: |
          sum by (deployment) (increase(shiftwatch_messages_total[15m])) > 0
            and max by (deployment) (shiftwatch_tick_seconds) <= 300
            and max by (deployment) (changes(shiftwatch_last_tick_timestamp_seconds[15m])) == 0
          or max by (deployment) (shiftwatch_problems{kind=~"unusable|unjudged"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Messages come from the plant, but no tick is judged.
          description: "`shiftwatch status` says why. After a change of format or of names, try `shiftwatch inspect --topic`."

      - alert: ShiftwatchLagging
        expr: |
          max by (deployment) (shiftwatch_problems{kind="lagging"}) > 0
            and max by (deployment) (shiftwatch_sources) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The pipeline is behind, so alarms come late.
          description: "`shiftwatch status` names the stage. Start more of its agents."

      - alert: ShiftwatchReadingsLost
        expr: |
          max by (deployment, reason) (rate(shiftwatch_unused_total{reason=~"late|far_future|malformed"}[15m]))
            > on (deployment) group_left 0.01 * max by (deployment) (rate(shiftwatch_readings_total[15m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of what the plant sends is rejected as {{ $labels.reason }}."
          description: "`shiftwatch status` names the setting to change, and the rejects topic has each case."

      - alert: ShiftwatchLearningFailing
        expr: |
          max by (deployment) (shiftwatch_learning_failures) >= 3
          or max by (deployment) (shiftwatch_learning_failures) > 0
            unless max by (deployment) (shiftwatch_tick_seconds)
        labels: { severity: warning }
        annotations:
          summary: Learning keeps failing, so the model is not kept up to date, or there is none yet.
          description: "`shiftwatch status` gives the cause and the cure."
