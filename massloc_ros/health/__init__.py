"""Checks that name why a site gives no poses. The doctor and `/diagnostics` report them."""
