# All replicas share it, because a shard's next owner starts from the last owner's snapshot.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: spade-state
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
