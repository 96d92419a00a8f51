"""The loop that runs the learner on Kafka, and its checkpoints."""
