# alertmanager-teams.yml shows how to send each incident to its own team.
# As it stands, alerts show on Alertmanager's own page and go no further.
# Give the receivers your email, pager or chat: https://prometheus.io/docs/alerting/latest/configuration/
route:
  receiver: tickets
  group_by: [deployment, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['alertname=~"ShiftwatchIncident|ShiftwatchIncidentUndelivered|ShiftwatchPageUndelivered"']
      receiver: operators
      # PagerDuty and Opsgenie make one incident of a group, and wake nobody for one that is acknowledged.
      # With `update`, an incident that gets worse pages anew.
      group_by: [deployment, alertname, incident, update]
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 1h
    - matchers: ['severity="critical"']
      receiver: platform
      group_by: [deployment, alertname, incident]
      group_wait: 10s
      group_interval: 1m
      repeat_interval: 4h

receivers:
  - name: operators # the plant has changed
  - name: platform # the monitor is blind or mute
  - name: tickets # its cover is impaired
