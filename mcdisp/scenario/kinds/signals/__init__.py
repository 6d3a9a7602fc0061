"""What a phase can wait for, or an abort fire on."""
