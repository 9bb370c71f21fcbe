# Offsets are committed with each snapshot, so a stage that keeps up still shows 5 s of lag on
# average, and affect, sleep and anomaly 15 s. Each threshold is that lag for about 1,000 wearers,
# by the number of the stage's inputs.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: {name: kafka}
spec:
  secretTargetRef:
    - {parameter: username, name: buddyline, key: BUDDYLINE_KAFKA_USER}
    - {parameter: password, name: buddyline, key: BUDDYLINE_KAFKA_PASSWORD}
    - {parameter: ca, name: buddyline-files, key: kafka-ca.pem}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: conditioning}
spec:
  scaleTargetRef: {name: conditioning}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.conditioning, lagThreshold: "5000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: cardiac}
spec:
  scaleTargetRef: {name: cardiac}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.cardiac, lagThreshold: "5000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: respiration}
spec:
  scaleTargetRef: {name: respiration}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.respiration, lagThreshold: "10000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: motion}
spec:
  scaleTargetRef: {name: motion}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.motion, lagThreshold: "5000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: affect}
spec:
  scaleTargetRef: {name: affect}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.affect, lagThreshold: "60000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: sleep}
spec:
  scaleTargetRef: {name: sleep}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.sleep, lagThreshold: "45000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: anomaly}
spec:
  scaleTargetRef: {name: anomaly}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.anomaly, lagThreshold: "45000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: risk}
spec:
  scaleTargetRef: {name: risk}
  triggers:
    - type: kafka
      authenticationRef: {name: kafka}
      metadata:
        {consumerGroup: buddyline.risk, lagThreshold: "25000",
         bootstrapServersFromEnv: BUDDYLINE_KAFKA, sasl: scram_sha512, tls: enable}
