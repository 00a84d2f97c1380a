// Writes a colour to an LP5521 every 10 ms.
#include <Wire.h>

void put(uint8_t reg, const uint8_t *data, uint8_t size) {
  Wire.beginTransmission(0x32);
  Wire.write(reg);
  Wire.write(data, size);
  Wire.endTransmission();
}

void setup() {
  const uint8_t enable = 0x40, config = 0x19, direct = 0x3F;
  pinMode(2, INPUT_PULLUP);
  pinMode(7, OUTPUT);
  digitalWrite(7, HIGH);
  delay(1);
  Wire.begin();
  put(0x00, &enable, 1);
  delay(1);
  put(0x08, &config, 1);
  put(0x01, &direct, 1);
}

void loop() {
  static uint8_t colour[] = {0, 85, 170};
  for (uint8_t &level : colour) level++;
  put(0x02, colour, sizeof colour);
  delay(10);
}
