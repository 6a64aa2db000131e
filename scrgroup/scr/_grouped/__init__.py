"""Inference that allows for groups: pairwise, cluster, bootstrap and the group likelihood."""
