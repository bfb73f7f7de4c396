# For clients. It leads to the replicas that have a quorum.
apiVersion: v1
kind: Service
metadata:
  name: rmwpaxos
spec:
  selector:
    app.kubernetes.io/name: rmwpaxos
  ports:
    - {name: redis, port: 6380}
---
# For the replicas to find each other, and to give each a name.
apiVersion: v1
kind: Service
metadata:
  name: rmwpaxos-peers
spec:
  clusterIP: None
  # No replica is ready until they have met.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: rmwpaxos
  ports:
    - {name: gossip, port: 7946}
    - {name: http, port: 9380}
