apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rmwpaxos
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: rmwpaxos
