// Enables an LP5521 with Go's own system calls and sleeps, from several threads.
package main

import (
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"
)

func must(_ int, err error) {
	if err != nil {
		panic(err)
	}
}

func main() {
	bus, err := os.OpenFile("/dev/i2c-1", os.O_RDWR, 0)
	must(0, err)
	if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, bus.Fd(), 0x0703, 0x32); errno != 0 {
		panic(errno)
	}
	must(bus.Write([]byte{0x00, 0x40}))
	time.Sleep(time.Millisecond)
	must(bus.Write([]byte{0x00, 0xC0}))
	var group sync.WaitGroup
	for n := 0; n < 4; n++ {
		group.Add(1)
		go func() {
			defer group.Done()
			for round := 0; round < 100; round++ {
				must(syscall.Write(int(bus.Fd()), []byte{0x02, byte(round)}))
			}
		}()
	}
	group.Wait()
	currents := make([]byte, 3)
	must(bus.Write([]byte{0x05}))
	must(bus.Read(currents))
	fmt.Printf("%x\n", currents)
}
