"""kfjax beside its peers."""
