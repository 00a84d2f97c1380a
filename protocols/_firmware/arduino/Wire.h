/* Arduino's Wire as a controller, with the AVR core's return codes. It also has the calls that the
 * ESP32, RP2040 and SAMD cores add. Every TwoWire is the board's one bus. */
#ifndef TwoWire_h
#define TwoWire_h

#include "Arduino.h"

#ifndef VDEV_BUFFER_LENGTH_IS_GIVEN
#define BUFFER_LENGTH VDEV_WIRE_LENGTH
#endif
#if VDEV_CORE == VDEV_ESP32
#define WIRE_HAS_BUFFER_SIZE 1
#endif
#define WIRE_HAS_END 1
#define WIRE_HAS_TIMEOUT 1

class TwoWire : public Stream {
public:
    /* `constexpr`, so that a global object's constructor finds Wire ready. */
    constexpr TwoWire() {}
    constexpr explicit TwoWire(int /* bus */) {}

    bool begin();
    /* The sketch's own address is ignored: the board has no other controller that could call it. */
    bool begin(int) { return begin(); }
    bool begin(int sda, int scl, uint32_t hz = 0);
    bool setPins(int sda, int scl);
    bool setSDA(int pin) { return setPins(pin, -1); }
    bool setSCL(int pin) { return setPins(-1, pin); }
    bool end();
    bool setClock(uint32_t hz);
    uint32_t getClock() { return hz_; }
    /* The new length, or 0 if it is refused. */
    size_t setBufferSize(size_t length);

    /* The ESP32's timeout, the RP2040's, and the AVR's. */
    void setTimeOut(uint16_t milliseconds) { timeout_us_ = 1000 * uint32_t(milliseconds); }
    uint16_t getTimeOut() { return uint16_t(timeout_us_ / 1000); }
    void setTimeout(unsigned long milliseconds);
    void setTimeout(unsigned long milliseconds, bool reset_with_timeout);
    bool getTimeoutFlag() { return timed_out_; }
    void clearTimeoutFlag() { timed_out_ = false; }
    void setWireTimeout(uint32_t timeout_us = 25000, bool reset_with_timeout = false);
    bool getWireTimeoutFlag() { return timed_out_; }
    void clearWireTimeoutFlag() { timed_out_ = false; }

    void beginTransmission(int address);
    /* 0 success, 2 address NACK, 3 data NACK, 4 lost arbitration, 5 timeout. */
    uint8_t endTransmission(uint8_t stop = true);
    /* The number of bytes read. */
    size_t requestFrom(int address, int quantity, int stop = true);
    uint8_t requestFrom(uint8_t address, uint8_t quantity, uint32_t pointer, uint8_t pointer_size,
                        uint8_t stop);

    size_t write(uint8_t value) override;
    size_t write(const uint8_t *data, size_t size) override;
    size_t write(int value) { return write(uint8_t(value)); }
    size_t write(unsigned int value) { return write(uint8_t(value)); }
    size_t write(long value) { return write(uint8_t(value)); }
    size_t write(unsigned long value) { return write(uint8_t(value)); }
    using Print::write;
    int available() override;
    int peek() override { return available() ? received_[taken_] : -1; }
    int read() override { return available() ? received_[taken_++] : -1; }

private:
    enum { VDEV_ROOM = 4096 };
    static_assert(VDEV_WIRE_LENGTH <= VDEV_ROOM, "Wire's buffer holds at most 4096 bytes here");

    size_t length() const;
    bool has_unos_buffer() const;
    void warn_of_dropped_bytes(const char *kind, int address, size_t size) const;
    uint8_t transfer_message(uint8_t address_byte, uint8_t *data, size_t size, bool stop);

    uint32_t hz_ = 0;
    uint32_t timeout_us_ = VDEV_CORE == VDEV_ESP32 ? 50000 : VDEV_CORE == VDEV_RP2040 ? 1000000 : 0;
    bool transmitting_ = false, timed_out_ = false;
    /* What setBufferSize was given, or 0. */
    size_t chosen_length_ = 0;
    uint8_t address_ = 0, queued_[VDEV_ROOM] = {}, received_[VDEV_ROOM] = {};
    size_t queued_size_ = 0, dropped_size_ = 0, received_size_ = 0, taken_ = 0;
};

extern TwoWire Wire;
#if defined(VDEV_HAS_MORE_PORTS) && !defined(Wire1)
/* The linker's name differs from that of a stand-in, which may have another type. */
extern TwoWire Wire1 __asm__("vdev_Wire1");
#endif

#endif
