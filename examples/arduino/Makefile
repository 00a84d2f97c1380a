SKETCH = sunrise/sunrise.ino

all: build/sunrise.ino.elf build/sunrise

# Debian's core needs the -prefs line to compile with Debian's compiler.
build/sunrise.ino.elf: $(SKETCH)
	mkdir -p build/uno
	arduino-builder -compile -fqbn arduino:avr:uno -tools /usr/bin -build-path "$(CURDIR)/build/uno" \
	    -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder \
	    -prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__ $(SKETCH)
	cp build/uno/sunrise.ino.elf build/uno/sunrise.ino.hex build

build/sunrise: $(SKETCH)
	mkdir -p build
	$(CXX) $(CXXFLAGS) -o $@ -x c++ $(SKETCH) $$(vdev c-client --flags arduino)
