# Each incident goes to the team of its asset. The label `team` comes from the plant file:
#
#   [[asset]]
#   name = "line2"
#   labels = { team = "filling" }
#
#   [[asset]]
#   name = "line3"
#   labels = { team = "packing" }
#
# Give the receivers your email, pager or chat: https://prometheus.io/docs/alerting/latest/configuration/
route:
  receiver: tickets
  group_by: [deployment, alertname]
  routes:
    - matchers: ['alertname=~"ShiftwatchIncident|ShiftwatchIncidentUndelivered|ShiftwatchPageUndelivered"']
      receiver: operators
      group_by: [deployment, alertname, incident, update] # each page is a group, and so a key at a pager
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 1h
      routes:
        - matchers: ['severity="warning"']
          receiver: tickets
          repeat_interval: 12h
        - matchers: ['team="filling"']
          receiver: filling
        - matchers: ['team="packing"']
          receiver: packing
    - matchers: ['severity="critical"']
      receiver: platform
      group_by: [deployment, alertname, incident]
      group_wait: 10s
      group_interval: 1m

receivers:
  - name: filling
  - name: packing
  - name: operators # incidents of other assets, and of the whole plant
  - name: platform # the monitor is blind or mute
  - name: tickets # slow drift, and impaired cover
