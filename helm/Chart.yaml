apiVersion: v2
name: matsketch
description: A Kafka stream processor that sketches matrices too large to store
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, netflow, sketches, streaming]
