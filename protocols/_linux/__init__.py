"""The two bridges to a Linux kernel: USB/IP and i2c-stub."""
