"""The exact checker of certificates. It uses no solver and no floating point; docs/certificates.md explains it."""
