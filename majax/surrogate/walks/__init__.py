"""What the walks of monomials, of strings and of imaginary time share."""
