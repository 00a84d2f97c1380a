/* Firmware with no Arduino under it. -DCASE=name picks the function to run. */
#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stdlib.h>
#include <util/delay.h>
#include <util/twi.h>

static void out(char letter)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
}

static void show(uint8_t value)
{
    out("0123456789abcdef"[value >> 4]), out("0123456789abcdef"[value & 15]), out(' ');
}

static uint8_t go(uint8_t bits)
{
    TWCR = _BV(TWINT) | _BV(TWEN) | bits;
    loop_until_bit_is_set(TWCR, TWINT);
    return TW_STATUS;
}

static uint8_t send(uint8_t byte)
{
    TWDR = byte;
    return go(0);
}

static void stop(void)
{
    TWCR = _BV(TWINT) | _BV(TWEN) | _BV(TWSTO);
    loop_until_bit_is_clear(TWCR, TWSTO);
}

static void put(uint8_t reg, uint8_t value)
{
    go(_BV(TWSTA)), send(0x64), send(reg), send(value), stop();
}

static void raise_int_soon(void)
{
    put(0x00, 0x40), _delay_ms(1), put(0x08, 0x19), put(0x01, 0x10);
    go(_BV(TWSTA)), send(0x64), send(0x10), send(0x41), send(0), send(0xD0), send(0), stop();
    put(0x01, 0x20), put(0x00, 0x60);
}

void statuses(void)
{
    show(TW_STATUS);
    TWDR = 1, show(TWCR & _BV(TWWC));
    show(go(_BV(TWSTA))), show(send(0x64)), show(TWCR & _BV(TWWC));
    show(go(_BV(TWSTA))), show(send(0x67));
    show(go(_BV(TWSTA) | _BV(TWSTO))), show(send(0x64)), show(send(0x0D)), show(send(0xFF));
    stop(), show(TWSR), show(TWCR);
}

void prescaled(void)
{
    TWBR = 198, TWSR = 1;
    put(0x02, 1);
}

/* Each handler raises PB0, so that the board can time it. */
ISR(INT0_vect) { PORTB = 1; }
ISR(PCINT2_vect, ISR_ALIASOF(INT0_vect));

static void sleep_for_ever(void)
{
    DDRB = 1;
    sei();
    for (;;)
        sleep_mode();
}

void wakes_on_edge(void)
{
    EICRA = _BV(ISC01), EIMSK = _BV(INT0);
    raise_int_soon(), sleep_for_ever();
}

void wakes_on_change(void)
{
    PCMSK2 = _BV(PD2), PCICR = _BV(PCIE2);
    raise_int_soon(), sleep_for_ever();
}

void flags(void)
{
    EICRA = _BV(ISC01);
    raise_int_soon(), _delay_ms(20);
    show(EIFR), EIFR = _BV(INTF0), show(EIFR);
    sei();
    DDRB = 1, EIMSK = _BV(INT0), _delay_us(5), show(PORTB);
    EIMSK = 0, EICRA = _BV(ISC00), put(0x0D, 0xFF);
    show(EIFR), EIMSK = _BV(INT0), _delay_us(5), show(EIFR), show(PORTB);
}

void window(void)
{
    DDRB = 1, DDRD = _BV(PD2), EICRA = _BV(ISC00), EIMSK = _BV(INT0), PORTD = _BV(PD2);
    __asm__ volatile("sei\n cli");
    show(PORTB);
    __asm__ volatile("sei\n nop\n cli");
    show(PORTB);
}

void watchdog(void)
{
    uint8_t cause = MCUSR & _BV(WDRF);
    MCUSR = 0;
    wdt_disable();
    show(cause), show(go(_BV(TWSTA))), show(send(0x64)), stop();
    if (!cause) {
        DDRD = _BV(PD7);
        wdt_enable(WDTO_15MS);
        for (;;) {}
    }
}

static volatile uint8_t barks, overflows;
ISR(WDT_vect) { barks++; }
ISR(TIMER2_OVF_vect) { overflows++; }

static void set_watchdog(uint8_t bits)
{
    WDTCSR = _BV(WDCE) | _BV(WDE);
    WDTCSR = bits;
}

static void sleep_in(uint8_t mode)
{
    set_sleep_mode(mode);
    sleep_mode();
    put(0x02, barks << 4 | overflows);
}

void sleeps(void)
{
    set_watchdog(_BV(WDIE) | _BV(WDP2)), set_watchdog(_BV(WDIE) | _BV(WDP0));
    TCCR2B = 7, TIMSK2 = _BV(TOIE2);
    sleep_cpu();
    sei();
    sleep_cpu();
    put(0x02, 0);
    sleep_in(SLEEP_MODE_PWR_DOWN), sleep_in(SLEEP_MODE_STANDBY);
    show(TCNT2 / 16);
    sleep_in(SLEEP_MODE_PWR_SAVE);
    cli();
    set_watchdog(0);
}

void barks_then_bites(void)
{
    if (MCUSR & _BV(WDRF)) {
        MCUSR = 0, set_watchdog(0), put(0x02, 0xFF);
        return;
    }
    set_watchdog(_BV(WDIE) | _BV(WDE));
    _delay_ms(10);
    wdt_reset();
    sei();
    for (;;)
        sleep_in(SLEEP_MODE_PWR_DOWN);
}

static uint8_t EEMEM stored = 0x5A;
void eeprom(void) { show(eeprom_read_byte(&stored)); }
void exits(void) { exit(3); }

void aborts(void) { abort(); }
void wild_write(void) { *(volatile uint8_t *)0x7000 = 1; }
void wild_jump(void) { __asm__ volatile("call 0x6000\n nop"); }
void null_call(void) { __asm__ volatile("call 0\n nop"); }
void bad_opcode(void) { __asm__ volatile(".word 0x0001"); }
void overflow(void) { __asm__ volatile("1: rcall 1b"); }
void no_handler(void) { TIMSK0 = _BV(TOIE0), TCCR0B = 1; sei(); for (;;) {} }

int main(void)
{
    UBRR0 = 0, UCSR0B = _BV(TXEN0), TWBR = 72;
    CASE();
    return 0;
}
