/* Serial is standard output and input. Sending takes the board time that it takes on an Uno.
 * SerialUSB is the same but takes no time, and the other UARTs have nothing attached. */
#ifndef VDEV_HARDWARE_SERIAL_H
#define VDEV_HARDWARE_SERIAL_H

#include "Stream.h"

#define SERIAL_8N1 0x06

class HardwareSerial : public Stream {
public:
    enum { USB_PORT = -1, CONSOLE_PORT = 0 };
    constexpr HardwareSerial() {}
    constexpr explicit HardwareSerial(int port) : port_(port) {}

    void begin(unsigned long baud = 115200, uint32_t format = SERIAL_8N1, int rx = -1, int tx = -1);
    bool setRX(int) { return true; }
    bool setTX(int) { return true; }
    void setDebugOutput(bool) {}
    void end() { flush(); }
    operator bool() { return true; }

    int available() override;
    int peek() override;
    int read() override;
    int availableForWrite() override;
    void flush() override;
    size_t write(uint8_t value) override;
    size_t write(int value) { return write(uint8_t(value)); }
    size_t write(unsigned int value) { return write(uint8_t(value)); }
    size_t write(long value) { return write(uint8_t(value)); }
    size_t write(unsigned long value) { return write(uint8_t(value)); }
    using Print::write;

private:
    bool is_attached();

    int port_ = CONSOLE_PORT;
    /* The time that one byte takes, and when the last byte written will have gone. */
    uint64_t frame_ns_ = 0, send_ends_ns_ = 0;
    uint64_t next_poll_ns_ = 0;
    uint8_t input_[63] = {};
    int input_taken_ = 0, input_size_ = 0;
};

extern HardwareSerial Serial;
/* A build may have made any of these a macro for Serial. The linker knows them by other names, since
 * a file with its own stand-ins may have, say, a Serial1 of another type. */
#if !defined(VDEV_OWN_STAND_INS) && !defined(SerialUSB)
extern HardwareSerial SerialUSB __asm__("vdev_SerialUSB");
#endif
#if defined(VDEV_HAS_MORE_PORTS) && !defined(Serial1)
extern HardwareSerial Serial1 __asm__("vdev_Serial1");
#endif
#if defined(VDEV_HAS_MORE_PORTS) && !defined(Serial2)
extern HardwareSerial Serial2 __asm__("vdev_Serial2");
#endif

#endif
