#include <Wire.h>

#include <algorithm>
#include <iostream>
#include <vector>

using namespace std;

// Names that are free on a microcontroller.
int send, recv, poll, select;

int main()
{
    vector<uint8_t> pointer{uint8_t(min(5, max(1, 9)))};
    Wire.beginTransmission(0x32);
    Wire.write(pointer.data(), pointer.size());
    Wire.endTransmission(false);
    Wire.requestFrom(0x32, pointer.size());
    cout << hex << Wire.read() << endl;
    delay(2000);
    return Serial.read() - '0';
}
