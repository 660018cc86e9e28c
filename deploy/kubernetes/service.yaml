apiVersion: v1
kind: Service
metadata:
  name: promptway
spec:
  selector: {app.kubernetes.io/name: promptway}
  ports:
    - {name: http, port: 80, targetPort: http}
