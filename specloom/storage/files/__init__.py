"""Files, local or on S3: addresses, listings, locks, identities and text."""
