"""The risk premium of terms that have not been sold yet."""
