"""The `quad-sysid` command."""
