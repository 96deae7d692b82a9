"""Raw records to columns of updates: the one path that Kafka and files share."""
