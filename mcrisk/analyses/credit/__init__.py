"""Credit: CDS, portfolio loss, CDO tranches and basket defaults."""
