# Snapshots in a bucket, with no volume. Set SPADE_STATE in settings.env to s3://BUCKET/spade.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: spade-state}
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: spade}
      spec:
        template:
          spec:
            containers:
              - name: spade
                envFrom:
                  - configMapRef: {name: spade}
                  # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pod has a role.
                  - secretRef: {name: spade-s3, optional: true}
                volumeMounts:
                  - {mountPath: /var/lib/spade, $patch: delete}
            volumes:
              - {name: state, $patch: delete}
