// An LP5521 blinks red by itself and raises INT. The sketch then fades it up to a warm white.
// EN is on D7 and INT on D2. Nothing here knows of vdev.
#include <Wire.h>

const uint8_t LP5521 = 0x32, EN_PIN = 7, INT_PIN = 2;
const uint8_t ENABLE = 0x00, OP_MODE = 0x01, R_PWM = 0x02, CONFIG = 0x08, STATUS = 0x0C, R_PROGRAM = 0x10;

volatile bool programEnded;

void onInt() { programEnded = true; }

void send(uint8_t reg, const uint8_t *data, uint8_t size) {
  for (uint8_t tries = 0; tries < 3; tries++) {
    Wire.beginTransmission(LP5521);
    Wire.write(reg);
    Wire.write(data, size);
    if (Wire.endTransmission() == 0) return;
    delay(1);
  }
  Serial.println(F("the LP5521 does not answer"));
  Serial.flush();
  exit(1);
}

void send(uint8_t reg, uint8_t value) { send(reg, &value, 1); }

void setup() {
  Serial.begin(115200);
  pinMode(INT_PIN, INPUT_PULLUP);
  pinMode(EN_PIN, OUTPUT);
  digitalWrite(EN_PIN, HIGH);
  delay(1);
  Wire.begin();
  send(ENABLE, 0x40);
  delay(1);            // the chip takes 500 us to start
  send(CONFIG, 0x19);  // automatic charge pump, internal clock

  const uint8_t blink[] = {0x40, 0xFF, 0x46, 0x00, 0x40, 0x00, 0xD0, 0x00};  // on, 94 ms, off, INT
  send(OP_MODE, 0x10);
  send(R_PROGRAM, blink, sizeof blink);
  send(OP_MODE, 0x20);
  attachInterrupt(digitalPinToInterrupt(INT_PIN), onInt, FALLING);
  send(ENABLE, 0x60);
  while (!programEnded) delay(1);
  Serial.println(F("blinked"));

  do send(STATUS, NULL, 0);
  while (Wire.requestFrom(LP5521, (uint8_t)1) != 1);  // reading STATUS releases INT
  send(OP_MODE, 0x3F);
}

void loop() {
  static uint8_t step;
  if (step < 10) {
    step++;
    const uint8_t colour[] = {uint8_t(25 * step), uint8_t(18 * step), uint8_t(9 * step)};
    send(R_PWM, colour, sizeof colour);
    if (step == 10) Serial.println(F("risen"));
  }
  delay(10);
}
