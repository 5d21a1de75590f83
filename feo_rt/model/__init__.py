"""What a scenario means, built once and passed on."""
