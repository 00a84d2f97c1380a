"""Microcontroller firmware: AVR images on simavr, and Arduino and STM32 code built for the host."""
