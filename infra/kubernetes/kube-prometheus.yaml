# kubectl apply -f infra/kubernetes/kube-prometheus.yaml
# Not part of the kustomization, which would move these objects into our namespace. Apply it only with
# kube-prometheus's own NetworkPolicies: alone, these two would shut everybody else out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: shiftwatch-to-alertmanager, namespace: monitoring }
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: alertmanager, app.kubernetes.io/instance: main }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: shiftwatch }
          podSelector:
            matchLabels: { app.kubernetes.io/name: shiftwatch, app.kubernetes.io/component: global }
      ports: [{ port: 9093, protocol: TCP }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: keda-to-prometheus, namespace: monitoring }
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: prometheus, app.kubernetes.io/instance: k8s }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: keda }
      ports: [{ port: 9090, protocol: TCP }]
---
# Its Prometheus may list pods only in the namespaces default, kube-system and monitoring.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: prometheus-k8s, namespace: shiftwatch }
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: prometheus-k8s, namespace: shiftwatch }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: prometheus-k8s }
subjects:
  - { kind: ServiceAccount, name: prometheus-k8s, namespace: monitoring }
