// The first line on Serial names a scenario. Each must print the same on an Uno, on a Mega and in a
// host build. EN is on D7, INT on D2, TRIG on D3, and D8 is spare and D9 has GPO.
#include <EEPROM.h>
#include <SPI.h>
#include <Wire.h>

volatile uint8_t calls;
volatile unsigned long calledAt;

void count() {
  calledAt = micros();
  calls++;
}

uint8_t put(uint8_t reg, uint8_t value) {
  Wire.beginTransmission(0x32);
  Wire.write(reg);
  Wire.write(value);
  return Wire.endTransmission();
}

int get(uint8_t reg) {
  Wire.requestFrom(0x32, 1, reg, 1, true);
  return Wire.read();
}

void show(long value) {
  Serial.print(value);
  Serial.print(' ');
}

void start() {
  put(0x00, 0x40);
  delay(1);
  put(0x08, 0x19);
}

void runOnRed(const uint8_t *program, size_t size) {
  start();
  put(0x01, 0x10);
  Wire.beginTransmission(0x32);
  Wire.write(0x10);
  Wire.write(program, size);
  Wire.endTransmission();
  put(0x01, 0x20);
  put(0x00, 0x60);
}

const uint8_t WAIT_THEN_INT[] = {0x41, 0x00, 0xD0, 0x00};

void careless() {
  start();
  put(0x01, 0x3F);
  put(0x02, 0xFF);
}

void hasty() {
  Wire.setClock(400000);
  put(0x00, 0x40);
  put(0x00, 0xC0);
}

void codes() {
  Wire.setWireTimeout(20000, true);
  for (int i = 0; i < 6; i++) {
    unsigned long began = micros();
    show(put(0x02 + i, 1));
    show((micros() - began + 500) / 1000);
    show(Wire.getWireTimeoutFlag());
    Wire.clearWireTimeoutFlag();
    delay(50);
  }
}

void stuck() {
  Wire.setWireTimeout(20000, true);
  show(put(0x02, 1));
  show(put(0x02, 2));
  Wire.end();
  int pulses = 0;
  for (; !digitalRead(SDA); pulses++) {
    pinMode(SCL, OUTPUT);
    pinMode(SCL, INPUT);
  }
  show(pulses);
  Wire.begin();
  show(put(0x02, 3));
  show(get(0x02));
}

void buffers() {
  put(0x01, 0x10);
  Wire.beginTransmission(0x33);
  int taken = 0;
  for (int i = 0; i < 40; i++) taken += Wire.write(i);
  show(taken);
  show(Wire.getWriteError());
  show(Wire.endTransmission());
  show(Wire.requestFrom(0x32, 40));
  show(Wire.available());
  show(Wire.requestFrom(0x33, 4));
  show(Wire.read());
}

void pulses() {
  // Twenty times: wait 0.49 ms, and pulse TRIG. Most pulses fall inside a byte on the bus.
  const uint8_t program[] = {0x01, 0x00, 0xE0, 0x40, 0xA9, 0x80, 0xC0, 0x00};
  attachInterrupt(digitalPinToInterrupt(3), count, FALLING);
  runOnRed(program, sizeof program);
  for (unsigned long began = millis(); millis() - began < 50;) get(0x05);
  show(calls);
}

void masked() {
  attachInterrupt(digitalPinToInterrupt(2), count, FALLING);
  runOnRed(WAIT_THEN_INT, sizeof WAIT_THEN_INT);
  noInterrupts();
  while (digitalRead(2)) {}
  uint8_t whileMasked = calls;
  interrupts();
  delay(1);
  show(whileMasked);
  show(calls);
}

void threeTimes() {
  if (++calls == 3) detachInterrupt(digitalPinToInterrupt(2));
}

void level() {
  runOnRed(WAIT_THEN_INT, sizeof WAIT_THEN_INT);
  delay(30);
  attachInterrupt(digitalPinToInterrupt(2), threeTimes, LOW);
  delay(1);
  show(calls);
}

void spin() {
  attachInterrupt(0, count, FALLING);
  runOnRed(WAIT_THEN_INT, sizeof WAIT_THEN_INT);
  unsigned long began = micros();
  while (!calls) {}
  show((calledAt - began + 500) / 1000);
}

void pullUp() {
  show(digitalRead(8));
  pinMode(8, INPUT_PULLUP);
  show(digitalRead(8));
  runOnRed(WAIT_THEN_INT, sizeof WAIT_THEN_INT);
  delay(30);
  pinMode(4, OUTPUT);
  digitalWrite(4, HIGH);
  digitalWrite(5, HIGH);
  show(digitalRead(2));
  show(digitalRead(4));
  pinMode(9, INPUT_PULLUP);
  show(digitalRead(9));
  put(0x0E, 0x02);
  show(digitalRead(9));
}

void text() {
  Serial.println(F("flash"));
  Serial.println(-42);
  Serial.println(-1L, HEX);
  Serial.println(B1010, BIN);
  Serial.println((byte)200);
  Serial.println('x');
  Serial.println(2.5, 0);
  Serial.println(-PI, 4);
  Serial.println(1e10);
  String line = String("r=") + 255 + ',' + String(171, HEX) + " " + 1.5;
  line.replace("r=", " red ");
  line.trim();
  Serial.println(line.substring(0, line.indexOf(',')) + line.length() + line.endsWith("1.50"));
  show(map(512, 0, 1023, 0, 255));
  show(constrain(300, 0, 255) + min(3, 4L) + max(1u, 2u) + abs(-5));
  show(word(1, 2) + highByte(0x1234) + bitRead(6, 1));
  randomSeed(7);
  show(random(1000));
  show(random(10, 20));
  show(Serial.parseInt());
  show(Serial.parseFloat() * 100);
  Serial.flush();
  unsigned long began = micros();
  for (int i = 0; i < 115; i++) Serial.print('.');
  Serial.flush();
  show((micros() - began + 500) / 1000);
}

// Names that a host's C library has and the AVR's has not.
const uint8_t gamma[] PROGMEM = {3};
int index, y1;

void extras() {
  char text[12];
  Serial.print(String(itoa(-42, text, 10)) + ' ');
  Serial.print(String(utoa(255, text, 16)) + ' ');
  Serial.print(String(ltoa(5, text, 2)) + " |");
  Serial.print(String(dtostrf(2.5, 6, 2, text)) + '|');
  show(Serial.find((char *)"ab"));
  show(Serial.parseInt());
  show(EEPROM.read(index));
  uint16_t kept = 1234;
  EEPROM.put(y1, kept);
  kept = 0;
  show(EEPROM.get(0, kept));
  SPI.beginTransaction(SPISettings(1000000, MSBFIRST, SPI_MODE0));
  SPI.endTransaction();
  show(pgm_read_byte(gamma));
}

void setup() {
  Serial.begin(115200);
  Serial.setTimeout(20);
  String name = Serial.readStringUntil('\n');
  pinMode(2, INPUT_PULLUP);
  pinMode(7, OUTPUT);
  digitalWrite(7, HIGH);
  delay(1);
  if (name == "buffers") Wire.begin(0x10);
  else Wire.begin();
  if (name == "") careless();
#define SCENARIO(function) if (name == #function) function();
  SCENARIO(hasty) SCENARIO(codes) SCENARIO(stuck) SCENARIO(buffers) SCENARIO(pulses)
  SCENARIO(masked) SCENARIO(level) SCENARIO(spin) SCENARIO(pullUp) SCENARIO(text)
  SCENARIO(extras)
  Serial.flush();
  exit(0);
}

void loop() {}
