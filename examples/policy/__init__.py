"""An end-to-end policy, trained in l2f on an identified model. docs/policy.md explains it."""
