apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: promptway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: promptway}
